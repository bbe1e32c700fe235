"""The results of a check as sentences and rows of text, for the terminal and the report."""

import math
import textwrap
from typing import Any

from cpt_tf.checking.ranking import FLAGGED_FROM, Finding, is_tested
from cpt_tf.evaluation.tables import Table, aligned, to_its_error

# The terminal shows so many rows of the ranking, and so many explanations. The report has all.
PRINTED_ROWS = 10
PRINTED_EXPLANATIONS = 5
LINE_WIDTH = 100
# What check.json holds.
CheckResult = dict[str, Any]


def as_text(result: CheckResult) -> str:
    """All that `cpt-tf check` prints."""
    ranking = result["ranking"]
    bullets = [
        textwrap.fill(f"- {explanation}", LINE_WIDTH, subsequent_indent="  ")
        for explanation in explanations(ranking)[:PRINTED_EXPLANATIONS]
    ]
    blocks = [
        textwrap.fill(introduction(result), LINE_WIDTH),
        aligned(samples_table(result)),
        aligned(ranking_table(ranking[:PRINTED_ROWS]), least_width=0),
        textwrap.fill(verdict(ranking), LINE_WIDTH),
        "\n".join(bullets),
    ]
    return "\n\n".join(block for block in blocks if block)


def named_samples(result: CheckResult) -> list[tuple[str, dict[str, Any]]]:
    """The data, and then each simulated sample."""
    return [("data", result["data"]), *result["simulation"].items()]


def introduction(result: CheckResult) -> str:
    """Say which model and events were used, and how the simulation was normalised."""
    sentences = [f"The model is {result['model']}."]
    if result["where"]:
        sentences.append(f"Only the events where {result['where']} are compared.")
    if result["luminosity"] is None:
        sentences.append("The simulation is scaled to the data, so only shapes are compared.")
    else:
        sentences.append(f"The simulation is normalised to {result['luminosity']:g}/fb.")
    if result["data"]["is_weighted"]:
        sentences.append("The data have weights, which are used as stored.")
    negative = sum(sample["negative_weights"] for _, sample in named_samples(result))
    if negative:
        sentences.append(f"Negative weights ({negative:,}) are used with their sign.")
    return " ".join(sentences)


def samples_table(result: CheckResult) -> Table:
    rows = [["Sample", "read", "selected", "yield"]]
    for name, sample in named_samples(result):
        read = f"{sample['events_read']:,}"
        selected = f"{sample['events']:,}"
        rows.append([name, read, selected, to_its_error(sample["yield"])])
    return rows


def ranking_table(ranking: list[Finding]) -> Table:
    rows = [["Quantity", "σ", "χ² / ndf", "", "data", "simulation"]]
    for finding in ranking:
        significance = "none"
        chi2 = ""
        if is_tested(finding):
            significance = f"{finding['significance']:.1f}"
            chi2 = f"{finding['chi2']:.1f} / {finding['degrees_of_freedom']}"
        centres = [to_its_error(finding["data"]), to_its_error(finding["simulation"])]
        rows.append([label_with_unit(finding), significance, chi2, finding["statistic"], *centres])
    return rows


def label_with_unit(finding: Finding) -> str:
    if finding["unit"]:
        return f"{finding['label']} [{finding['unit']}]"
    return finding["label"]


def verdict(ranking: list[Finding]) -> str:
    """Say how many quantities disagree, and how many could not be tested."""
    if not ranking:
        return "No quantity varies among these events, so none is tested."
    tested = sum(map(is_tested, ranking))
    untested = len(ranking) - tested
    flagged = sum(finding["flagged"] for finding in ranking)
    sentences = []
    if tested:
        verb = "differ" if flagged > 1 else "differs"
        sentences.append(
            f"Of {tested} quantities, {flagged or 'none'} {verb} by {FLAGGED_FROM}σ or more. "
            "The errors are statistical only."
        )
    if untested:
        sentences.append(f"The events are too few, or too alike, to test {untested} quantities.")
    return " ".join(sentences)


def explanations(ranking: list[Finding]) -> list[str]:
    """For each flagged quantity, and each that one side lacks, what that may mean."""
    lines = []
    for finding in ranking:
        if finding["flagged"]:
            lines.append(
                f"{finding['label']}: {finding['significance']:.1f}σ{_direction(finding)}. "
                f"Possible causes: {finding['may_mean']}."
            )
    for finding in ranking:
        for side, other in (("data", "simulation"), ("simulation", "data")):
            if not finding[side]["count"]:
                lines.append(
                    f"{finding['label']}: no event of the {side} has it, and "
                    f"{finding[other]['count']:,} of the {other} do. Compare what `cpt-tf inspect` "
                    "shows for the two."
                )
    return lines


def _direction(finding: Finding) -> str:
    """A clause on how the mean, median or total differs. It is empty unless that clearly does."""
    data = finding["data"]
    simulation = finding["simulation"]
    gap = data["value"] - simulation["value"]
    if abs(gap) < FLAGGED_FROM * math.hypot(data["error"], simulation["error"]):
        return ""
    direction = "higher" if gap > 0 else "lower"
    # A mean may lie near 0, where a percentage would say nothing.
    if finding["statistic"] != "mean" and simulation["value"] > 0:
        direction = f"{abs(gap / simulation['value']):.1%} {direction}"
    return f", and its {finding['statistic']} is {direction} in the data"
