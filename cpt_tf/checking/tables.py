"""The results of a check as sentences and rows of text, for the terminal and the report."""

import textwrap
from typing import Any

from cpt_tf.checking.ranking import FLAGGED_FROM, Finding
from cpt_tf.evaluation.tables import Table, aligned, to_its_error

# The terminal shows so many rows of the ranking, and explains so many. The report has all.
PRINTED, EXPLAINED = 10, 5
WIDTH = 100


def as_text(result: dict[str, Any]) -> str:
    ranking = result["ranking"]
    explained = explanations(ranking)[:EXPLAINED]
    blocks = [
        textwrap.fill(setup(result), WIDTH),
        aligned(samples_table(result)),
        aligned(ranking_table(ranking[:PRINTED]), least_width=0),
        textwrap.fill(verdict(ranking), WIDTH),
        "\n".join(textwrap.fill(f"- {line}", WIDTH, subsequent_indent="  ") for line in explained),
    ]
    return "\n\n".join(filter(None, blocks))


def setup(result: dict[str, Any]) -> str:
    where = f", on the events where {result['where']}" if result["where"] else ""
    sentences = [f"The model is {result['model']}{where}."]
    if result["luminosity"] is None:
        sentences.append("The simulation is scaled to the data, so only shapes are compared.")
    else:
        sentences.append(f"The simulation is normalised to {result['luminosity']:g}/fb.")
    if result["data"]["is_weighted"]:
        sentences.append("The data have weights, which are used as stored.")
    samples = [result["data"], *result["simulation"].values()]
    if negative := sum(sample["negative_weights"] for sample in samples):
        sentences.append(f"Negative weights ({negative:,}) are used with their sign.")
    return " ".join(sentences)


def samples_table(result: dict[str, Any]) -> Table:
    rows = [["Sample", "read", "selected", "yield"]]
    for name, sample in [("data", result["data"]), *result["simulation"].items()]:
        counts = (f"{sample[key]:,}" for key in ("events_read", "events"))
        rows.append([name, *counts, to_its_error(sample["yield"])])
    return rows


def ranking_table(ranking: list[Finding]) -> Table:
    rows = [["Quantity", "σ", "χ² / ndf", "", "data", "simulation"]]
    for finding in ranking:
        agreement = ["none", ""]
        if finding["chi2"] is not None:
            chi2 = f"{finding['chi2']:.1f} / {finding['degrees_of_freedom']}"
            agreement = [f"{finding['significance']:.1f}", chi2]
        centres = (to_its_error(finding[side]) for side in ("data", "simulation"))
        rows.append([with_unit(finding), *agreement, finding["statistic"], *centres])
    return rows


def with_unit(finding: Finding) -> str:
    return finding["label"] + (f" [{finding['unit']}]" if finding["unit"] else "")


def verdict(ranking: list[Finding]) -> str:
    tested = sum(finding["chi2"] is not None for finding in ranking)
    flagged = sum(finding["flagged"] for finding in ranking)
    sentences = []
    if tested:
        sentences.append(
            f"Of {tested} quantities, {flagged or 'none'} {'differ' if flagged > 1 else 'differs'} "
            f"by {FLAGGED_FROM}σ or more. The errors are statistical only."
        )
    if untested := len(ranking) - tested:
        sentences.append(f"The events are too few, or too alike, to test {untested} quantities.")
    return " ".join(sentences) or "No quantity varies among these events, so none is tested."


def explanations(ranking: list[Finding]) -> list[str]:
    """For each flagged quantity, and each that one side lacks, what that may mean."""
    lines = []
    for finding in ranking:
        if finding["flagged"]:
            lines.append(
                f"{finding['label']}: {finding['significance']:.1f}σ{_direction(finding)}. "
                f"That may mean {finding['may_mean']}."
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
    """How the mean, median or total differs, if it clearly does."""
    data = finding["data"]
    simulation = finding["simulation"]
    gap = data["value"] - simulation["value"]
    if abs(gap) < FLAGGED_FROM * (data["error"] ** 2 + simulation["error"] ** 2) ** 0.5:
        return ""
    direction = "higher" if gap > 0 else "lower"
    if finding["statistic"] != "mean" and simulation["value"] > 0:
        direction = f"{abs(gap / simulation['value']):.1%} {direction}"
    return f", and its {finding['statistic']} is {direction} in the data"
