"""The tables that `calibrate` prints: before, and after on events that were held out."""

from itertools import pairwise

import numpy as np

from cpt_tf.calibration.fitting import Trials, is_width
from cpt_tf.events.groups import observable_groups
from cpt_tf.tasks.corrections import SPREADS

SIGMAS = ("top_pt_sigma", "top_y_sigma", "top_phi_sigma")
BIN_EDGES = np.linspace(0, 1, 6)
# Fewer tops than this say little, and their row is left out.
LEAST_IN_ROW = 50
Table = list[list[str]]


def report(before: Trials, after: Trials) -> str:
    tables = []
    if SIGMAS[0] in before.outcomes:
        tables.append(_by_group("Within 1σ (%)", SIGMAS, before, after))
    if SPREADS[0] in before.outcomes:
        tables.append(_by_group("Within the draws' 68% (%)", SPREADS, before, after))
    others = [x for x in before.outcomes if is_width(x) and x not in (*SIGMAS, *SPREADS)]
    if others:
        tables.append(_other_widths(others, before, after))
    for name in before.outcomes:
        if not is_width(name):
            tables.append(_by_probability(name, before, after))
    return "\n\n".join(_aligned(table) for table in tables if len(table) > 1)


def _by_group(title: str, names: tuple[str, ...], before: Trials, after: Trials) -> Table:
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
    table = [["Within 1σ (%)", "count", ""]]
    for name in names:
        is_known = np.isfinite(before.outcomes[name])
        if is_known.sum() >= LEAST_IN_ROW:
            change = f"{_coverage(before, name, is_known)} → {_coverage(after, name, is_known)}"
            table.append([name, f"{is_known.sum():,}", change])
    return table


def _by_probability(name: str, before: Trials, after: Trials) -> Table:
    table = [[name, "count", "stated", "right", "→ count", "stated", "right"]]
    for low, high in pairwise(BIN_EDGES):
        cells = []
        for trials in (before, after):
            stated = trials.columns[name]
            rows = (stated >= low) & ((stated < high) | (high == 1))
            rows &= np.isfinite(trials.outcomes[name])
            means = [_mean(trials, values, rows) for values in (stated, trials.outcomes[name])]
            is_enough = rows.sum() >= LEAST_IN_ROW
            cells += [f"{rows.sum():,}", *(f"{x:.2f}" if is_enough else "" for x in means)]
        if cells[1] or cells[4]:
            table.append([f"{low:.1f} to {high:.1f}", *cells])
    return table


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
    factor = trials.outcomes[name]
    return f"{100 * _mean(trials, factor <= 1, rows & np.isfinite(factor)):.0f}"


def _mean(trials: Trials, values: np.ndarray, rows: np.ndarray) -> float:
    weight = trials.weights_like(values)[rows]
    return float(weight @ values[rows] / weight.sum()) if weight.sum() > 0 else np.nan


def _aligned(table: Table) -> str:
    first, *widths = (max(map(len, column)) for column in zip(*table, strict=True))
    lines = []
    for label, *cells in table:
        numbers = (cell.rjust(width) for cell, width in zip(cells, widths, strict=True))
        lines.append("  ".join([label.ljust(first), *numbers]).rstrip())
    return "\n".join(lines)
