"""Say in one line which events were scored, and what a reader should know about them."""

from cpt_tf.evaluation.metrics import Metrics

# The reason for each count of metrics.json.
LEFT_OUT = {
    "events_unusable": "for being invalid or lacking true tops",
    "events_with_other_tops": "for having another number of tops",
    "events_failing_where": "for failing the condition",
}
# A list of files names at most so many.
NAMED_FILES = 4


def describe_sample(metrics: Metrics) -> str:
    kind = "events" if metrics["split"] == "all" else f"{metrics['split']} events"
    notes = [f"{metrics['events']:,} {kind} of {metrics['events_read']:,} read"]
    if metrics.get("where"):
        notes.append(f"where {metrics['where']}")
    notes += _left_out(metrics)
    without_truth = metrics.get("events_without_truth", 0)
    if without_truth:
        notes.append(f"{without_truth:,} lack the true tops, and are used only for the classes")
    if not metrics["tops"] and without_truth < metrics["events"]:
        notes.append("they have jet indices but no true momenta, so only the assignment is scored")
    if metrics["preselected"]:
        notes.append("preselected")
    if metrics["negative_weights"]:
        notes.append(f"{metrics['negative_weights']:,} negative weights, used with their sign")
    if metrics["trained_on"]:
        notes.append("INCLUDES TRAINING EVENTS")
    elif metrics["trained_on"] is None:
        notes.append("whether the model was trained on them is unknown")
    if len(metrics["files"]) > 1:
        notes.append(_pooling(metrics["files"], metrics["weight_shares"]))
    if "classes" in metrics.get("tasks", {}):
        notes.append("the AUCs give each class the same total weight")
    return "; ".join(notes)


def _left_out(metrics: Metrics) -> list[str]:
    """One note, or none if every event was scored."""
    counts = {reason: metrics[key] for key, reason in LEFT_OUT.items() if metrics.get(key)}
    if len(counts) <= 1:
        return [f"{count:,} left out {reason}" for reason, count in counts.items()]
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in counts.items())
    return [f"{sum(counts.values()):,} left out: {reasons}"]


def _pooling(files: list[str], shares: list[float]) -> str:
    """Name the files with the largest shares of the weight."""
    descending = sorted(zip(files, shares, strict=True), key=lambda pair: pair[1], reverse=True)
    parts = [f"{file} {share:.1%}" for file, share in descending[:NAMED_FILES]]
    if len(files) > NAMED_FILES:
        parts.append(f"{len(files) - NAMED_FILES:,} more")
    return f"files pooled with their weights as stored, not rescaled ({', '.join(parts)})"
