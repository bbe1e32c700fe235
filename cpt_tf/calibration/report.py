"""The tables that `calibrate` prints: before, and after on events that were held out."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cpt_tf.calibration.fitting import Trials, is_width
from cpt_tf.events.groups import observable_groups
from cpt_tf.tasks.corrections import SPREADS

SIGMAS = ("top_pt_sigma", "top_y_sigma", "top_phi_sigma")
BIN_EDGES = np.linspace(0, 1, 6)
# Fewer tops than this say little, and their row is left out.
LEAST_IN_ROW = 50
# Rows of cells. The first row has the headings.
Table = list[list[str]]


class _Bin(NamedTuple):
    """The cells of one bin of a probability. The means are blank if it has too few entries."""

    entries: str
    stated: str = ""
    right: str = ""


def report(before: Trials, after: Trials) -> str:
    """Return tables of how often the stated intervals and probabilities hold, as text."""
    tables = []
    if "top_pt_sigma" in before.outcomes:
        tables.append(_by_group("Within 1σ (%)", SIGMAS, before, after))
    if SPREADS[0] in before.outcomes:
        tables.append(_by_group("Within the draws' 68% (%)", SPREADS, before, after))
    widths = [name for name in before.outcomes if is_width(name)]
    others = [name for name in widths if name not in (*SIGMAS, *SPREADS)]
    if others:
        tables.append(_other_widths(others, before, after))
    for name in before.outcomes:
        if not is_width(name):
            tables.append(_by_probability(name, before, after))
    return "\n\n".join(_aligned(table) for table in tables if len(table) > 1)


def _by_group(title: str, names: tuple[str, ...], before: Trials, after: Trials) -> Table:
    """Tabulate the coverage in pT, y and φ, for groups of tops chosen by their predictions."""
    table = [[title, "tops", "pT", "y", "φ"]]
    groups_after = _groups(after)
    for label, group in _groups(before).items():
        count = np.sum(groups_after[label] & np.isfinite(after.outcomes[names[0]]))
        if count >= LEAST_IN_ROW:
            cells = [
                f"{_coverage(before, name, group)} → {_coverage(after, name, groups_after[label])}"
                for name in names
            ]
            table.append([label, f"{count:,}", *cells])
    return table


def _other_widths(names: list[str], before: Trials, after: Trials) -> Table:
    """Tabulate the coverage of the sigmas that are not those of the tops' directions and pT."""
    table = [["Within 1σ (%)", "count", ""]]
    for name in names:
        is_known = np.isfinite(before.outcomes[name])
        if is_known.sum() >= LEAST_IN_ROW:
            change = f"{_coverage(before, name, is_known)} → {_coverage(after, name, is_known)}"
            table.append([name, f"{is_known.sum():,}", change])
    return table


def _by_probability(name: str, before: Trials, after: Trials) -> Table:
    """Tabulate a stated probability against how often the statement was right, in bins."""
    table = [[name, "count", "stated", "right", "→ count", "stated", "right"]]
    for low, high in pairwise(BIN_EDGES):
        bin_before = _probability_bin(before, name, low, high)
        bin_after = _probability_bin(after, name, low, high)
        if bin_before.stated or bin_after.stated:
            table.append([f"{low:.1f} to {high:.1f}", *bin_before, *bin_after])
    return table


def _probability_bin(trials: Trials, name: str, low: float, high: float) -> _Bin:
    stated = trials.columns[name]
    outcome = trials.outcomes[name]
    is_last_bin = high == 1
    rows = (stated >= low) & ((stated < high) | is_last_bin) & np.isfinite(outcome)
    count = rows.sum()
    if count < LEAST_IN_ROW:
        return _Bin(f"{count:,}")
    return _Bin(
        entries=f"{count:,}",
        stated=f"{_mean(trials, stated, rows):.2f}",
        right=f"{_mean(trials, outcome, rows):.2f}",
    )


def _groups(trials: Trials) -> dict[str, np.ndarray]:
    columns = trials.columns
    groups = observable_groups(
        columns["top_pt"],
        columns["top_y"],
        columns.get("top_leptonic_probability"),
        columns.get("top_assignment_probability"),
    )
    return {"all": np.isfinite(columns["top_pt"])} | groups


def _coverage(trials: Trials, name: str, rows: np.ndarray) -> str:
    """Return the percentage of these rows whose interval holds the truth."""
    factor = trials.outcomes[name]
    share = _mean(trials, factor <= 1, rows & np.isfinite(factor))
    return f"{100 * share:.0f}"


def _mean(trials: Trials, values: np.ndarray, rows: np.ndarray) -> float:
    weight = trials.weights_like(values)[rows]
    return float(weight @ values[rows] / weight.sum()) if weight.sum() > 0 else np.nan


def _aligned(table: Table) -> str:
    """Lay a table out, with its labels flush left and its numbers flush right."""
    columns = zip(*table, strict=True)
    label_width, *widths = (max(len(cell) for cell in column) for column in columns)
    lines = []
    for label, *cells in table:
        numbers = (cell.rjust(width) for cell, width in zip(cells, widths, strict=True))
        lines.append("  ".join([label.ljust(label_width), *numbers]).rstrip())
    return "\n".join(lines)
