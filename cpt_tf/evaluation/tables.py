"""Metrics as rows of text, for the terminal and the report."""

import math
from collections.abc import Iterator
from typing import Any

from cpt_tf.events.resolution import VARIABLES

LABELS = {
    "all": "all",
    "matched": "truth-matched",
    "unmatched": "unmatched",
    "confident": "most confident quarter",
    "intrinsic": "intrinsic (true jets)",
}
HEADINGS = {
    "resolution": ["Resolution", "tops", "σ(pT)/pT", "σ(y)", "σ(φ)"],
    "bias": ["Median error", "tops", "ΔpT/pT", "Δy", "Δφ"],
    "coverage": ["Within predicted 1σ", "tops", "pT", "y", "φ"],
}
FIGURES = {
    "triplet_accuracy": "Truth-matched tops given exactly their own jets",
    "count_accuracy": "Events with the right number of tops",
    "score": "Score (our resolutions over the paper's; lower is better)",
}
DECAY_TABLES = (
    (
        "Fraction right",
        "shares",
        {
            "all_groups_right": "all tops, in any roles",
            "all_tops_right": "all tops",
            "tops_right": "each top",
            "down_type_right": "down-type jet",
            "signs_right": "sign",
        },
    ),
    (
        "Width, 16 to 84%",
        "widths",
        {"ttbar_mass": "m(tt)", "delta_abs_y": "Δ|y|", "cos_theta_k": "cos θk", "cos_phi": "cos φ"},
    ),
    (
        "Within 68% of draws",
        "draws",
        {"ttbar_mass": "m(tt)", "delta_abs_y": "Δ|y|", "cos_phi": "cos φ"},
    ),
)
TASK_FIGURES = {
    "daughters_right": "objects right, where all exist",
    "pt_width": "pT / true pT, 16 to 84%",
    "bias": "median error",
    "coverage": "within predicted 1σ",
    "auc": "AUC",
    "training_auc": "AUC on training events",
}
RESPONSES = {"ttbar_mass": "m(tt)", "top_pt": "top pT", "top_mass": "top mass"}
NAMES = {
    "pt": "pT",
    "y": "y",
    "phi": "φ",
    "top_pt": "top pT",
    "ttbar_mass": "m(tt)",
    "ttbar_pt": "pT(tt)",
    "ttbar_y": "y(tt)",
    "delta_abs_y": "Δ|y|",
    "cos_theta_k": "cos θk",
    "cos_theta_r": "cos θr",
    "cos_theta_n": "cos θn",
    "cos_phi": "cos φ",
    "cos_han": "c_han",
    "assignment_probability": "least assignment probability",
    "signal_probability": "signal probability",
}
TAILS = {"beyond_2_sigma": "2σ (Gaussian: 0.046)", "beyond_3_sigma": "3σ (Gaussian: 0.003)"}
# The differences between models that are printed, by their path in metrics.json.
DIFFERENCES: dict[tuple[str, ...], str] = {
    ("resolution", "all", "pt"): "σ(pT)/pT",
    ("resolution", "all", "y"): "σ(y)",
    ("resolution", "all", "phi"): "σ(φ)",
    **{("coverage", "all", name): f"{NAMES[name]} within 1σ" for name in VARIABLES},
    ("triplet_accuracy",): "right triplets",
    ("count_accuracy",): "right number of tops",
    ("score",): "score",
}
DIFFERENCES_IN_CHANNEL: dict[tuple[str, ...], str] = {
    ("shares", "all_tops_right"): "all tops right",
    ("widths", "ttbar_mass"): "width of m(tt)",
    ("widths", "delta_abs_y"): "width of Δ|y|",
    ("widths", "cos_phi"): "width of cos φ",
}
LEFT_OUT = {
    "events_unusable": "as invalid or without true tops",
    "events_with_other_tops": "for having another number of tops",
    "events_failing_where": "for failing the condition",
}
NAMED_FILES = 4
Table = list[list[str]]


def tables(metrics: dict[str, Any]) -> list[Table]:
    """Each begins with its headings."""
    found = []
    for key, headings in HEADINGS.items():
        rows = [headings]
        for group, values in metrics.get(key, {}).items():
            cells = [with_error(values[v], metrics[f"{key}_error"][group][v]) for v in VARIABLES]
            rows.append([LABELS[group], f"{metrics['tops'][group]:,}", *cells])
            if key == "resolution" and group in (paper := metrics.get("paper", {})):
                rows.append(
                    [f"  paper, {paper['process']}", "", *map("{:.2f}".format, paper[group])]
                )
        if len(rows) > 1:
            found.append(rows)
    if "intervals" in metrics:
        found += _interval_tables(metrics["intervals"])
    found += [_response_table(*item) for item in metrics.get("response", {}).items()]
    found += _decay_tables(metrics.get("decays", {}))
    found += _linearity_tables(metrics.get("decays", {}))
    for name, own in {
        "Top mass (GeV)": metrics.get("top_mass"),
        **metrics.get("tasks", {}),
    }.items():
        if rows := list(_task_rows(own or {})):
            found.append([[name, "count", "value"], *rows])
    if "backgrounds" in metrics:
        found.append(_background_table(metrics["signal"], metrics["backgrounds"]))
    if "difference" in metrics:
        found.append(_difference_table(metrics["difference"]))
    return found


def _interval_tables(intervals: dict[str, Any]) -> list[Table]:
    def row(label: str, group: str, outcome: str) -> list[str]:
        figures = [by_group.get(group, {}).get(outcome) for by_group in intervals.values()]
        return [label, f"{figures[0]['count']:,}", *map(decay_figure, figures)]

    headings = ["tops", *(NAMES[name] for name in intervals)]
    groups = [row(group, group, "coverage") for group in next(iter(intervals.values()))]
    tails = [row(label, "all", outcome) for outcome, label in TAILS.items()]
    return [
        [["Within 1σ, by the predictions", *headings], *groups],
        [["Beyond", *headings], *tails],
    ]


def _linearity_tables(channels: dict[str, Any]) -> list[Table]:
    found = []
    for key in ("linearity", "correlation"):
        measured = {name: figures[key] for name, figures in channels.items() if figures.get(key)}
        rows = [[key.capitalize(), *measured]]
        for name, label in NAMES.items():
            cells = [figures.get(name) for figures in measured.values()]
            if any(cells):
                rows.append([label, *map(decay_figure, cells)])
        if measured:
            found.append(rows)
    return found


def _background_table(signal: dict[str, Any], backgrounds: dict[str, Any]) -> Table:
    samples = [signal, *backgrounds.values()]
    rows = [
        ["Beside the backgrounds", "signal", *backgrounds],
        ["events", *(f"{sample['events']:,}" for sample in samples)],
    ]
    for name in signal["mean"]:
        means = (decay_figure(sample["mean"].get(name)) for sample in samples)
        rows.append([f"mean {NAMES[name]}", *means])
    for name in samples[1]["auc"]:
        areas = (decay_figure(sample["auc"][name]) for sample in samples[1:])
        rows.append([f"AUC of {NAMES[name]}", "", *areas])
    return rows


def _difference_table(difference: dict[str, Any]) -> Table:
    labels = dict(DIFFERENCES)
    for channel in difference.get("decays", {}):
        for path, label in DIFFERENCES_IN_CHANNEL.items():
            labels["decays", channel, *path] = f"{channel}: {label}"
    for task, figures in difference.get("tasks", {}).items():
        labels["tasks", task, "daughters_right"] = f"{task}: objects right"
        labels |= {("tasks", task, "auc", k): f"AUC of {k}" for k in figures.get("auc", {})}
    title = f"Minus {difference['reference']}, on the same {difference['events']:,} events"
    rows = [[title, "count", "difference"]]
    for path, label in labels.items():
        figure = difference
        for key in path:
            figure = figure.get(key, {})
        if "value" in figure:
            rows.append([label, f"{figure['count']:,}", to_its_error(figure, signed=True)])
    return rows


def _task_rows(figures: dict[str, Any], path: tuple[str, ...] = ()) -> Iterator[list[str]]:
    """A row for each figure and number. Lists are left to metrics.json."""
    for key, found in figures.items():
        names = (*path, key)
        label = ", ".join([TASK_FIGURES.get(names[0], names[0]), *names[1:]])
        if names[0] == "confusion" and len(names) == 3:
            label = f"{names[1]} taken for {names[2]}"
        if not isinstance(found, dict | list):
            yield [label, "", f"{found:.4g}" if isinstance(found, float) else str(found)]
        elif isinstance(found, dict) and {"value", "error", "count"} <= set(found):
            yield [label, f"{found['count']:,}", decay_figure(found)]
        elif isinstance(found, dict):
            yield from _task_rows(found, names)


def _response_table(name: str, bins: list[dict[str, Any]]) -> Table:
    counted = "events" if name == "ttbar_mass" else "tops"
    rows = [[f"True {RESPONSES[name]} (GeV)", counted, "median / true", "resolution"]]
    for one in bins:
        cells = (decay_figure(one[key]) for key in ("median", "resolution"))
        rows.append([f"{one['low']:g} to {one['high']:g}", f"{one['median']['count']:,}", *cells])
    return rows


def _decay_tables(channels: dict[str, Any]) -> list[Table]:
    found = []
    for title, key, columns in DECAY_TABLES:
        rows = [[title, "events", *columns.values()]]
        for channel, figures in channels.items():
            cells = [figures[key].get(name) for name in columns]
            if any(cells):
                cells = [cell and cell.get("coverage", cell) for cell in cells]
                rows.append([channel, f"{figures['events']:,}", *map(decay_figure, cells)])
        if len(rows) > 1:
            found.append(rows)
    return found


def decay_figure(figure: dict[str, Any] | None) -> str:
    if not figure or figure["value"] is None:
        return "none"
    return with_error(figure["value"], figure["error"], 1 if figure["value"] > 10 else 3)


def to_its_error(figure: dict[str, Any], *, signed: bool = False) -> str:
    """With as many digits as give the error two."""
    value, error = figure["value"], figure["error"]
    digits = min(max(1 - math.floor(math.log10(error)), 0), 5) if error else 3
    sign = "+" if signed and value is not None and value > 0 else ""
    return sign + with_error(value, error, digits)


def figures(metrics: dict[str, Any]) -> list[str]:
    known = [key for key in FIGURES if key in metrics]
    lines = [f"{FIGURES[k]}: {with_error(metrics[k], metrics[f'{k}_error'])}" for k in known]
    misfits = metrics.get("other_topologies", [])[:NAMED_FILES]
    return lines + [f"{text}. What both have is scored." for text in misfits]


def sample(metrics: dict[str, Any]) -> str:
    part = "events" if metrics["split"] == "all" else f"{metrics['split']} events"
    notes = [f"{metrics['events']:,} {part} of {metrics['events_read']:,} read"]
    if metrics.get("where"):
        notes.append(f"where {metrics['where']}")
    left_out = {reason: metrics[key] for key, reason in LEFT_OUT.items() if metrics.get(key)}
    if len(left_out) > 1:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in left_out.items())
        notes.append(f"{sum(left_out.values()):,} left out: {reasons}")
    else:
        notes += [f"{count:,} left out {reason}" for reason, count in left_out.items()]
    if lacking := metrics.get("events_without_truth", 0):
        notes.append(f"{lacking:,} lack the model's true tops, and count for the classes only")
    if not metrics["tops"] and lacking < metrics["events"]:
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
        notes.append("in an AUC, the classes have equal total weight")
    return "; ".join(notes)


def _pooling(files: list[str], shares: list[float]) -> str:
    largest = sorted(zip(files, shares, strict=True), key=lambda pair: -pair[1])[:NAMED_FILES]
    parts = [f"{file} {share:.1%}" for file, share in largest]
    if len(files) > NAMED_FILES:
        parts.append(f"{len(files) - NAMED_FILES:,} more")
    return f"files pooled with their weights as stored, not rescaled ({', '.join(parts)})"


def as_text(metrics: dict[str, Any]) -> str:
    blocks = [f"{metrics['model']}: {sample(metrics)}", *map(aligned, tables(metrics))]
    return "\n\n".join(filter(None, [*blocks, "\n".join(figures(metrics))]))


def aligned(table: Table, least_width: int = 17) -> str:
    least = (23, 9, *[least_width] * (len(table[0]) - 2))[: len(table[0])]
    widths = [max(w, *(len(row[i]) + 2 * (i > 0) for row in table)) for i, w in enumerate(least)]
    return "\n".join(
        name.ljust(widths[0]) + "".join(map(str.rjust, cells, widths[1:])) for name, *cells in table
    )


def with_error(value: float | None, error: float | None, digits: int = 3) -> str:
    if value is None:
        return "none"
    return f"{value:.{digits}f}" + ("" if error is None else f" ± {error:.{digits}f}")
