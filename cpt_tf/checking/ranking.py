"""Fill each quantity's histograms, and rank the disagreements as check.json holds them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cpt_tf.checking.agreement import Agreement, Sums, of_shapes, of_totals
from cpt_tf.checking.quantities import EVENTS, Quantity, is_input, quantity
from cpt_tf.evaluation.bootstrap import Figure
from cpt_tf.evaluation.samples import Entries
from cpt_tf.events.resolution import sorted_quantiles

# Chance alone takes one of 35 quantities above it in less than 1% of all checks.
FLAGGED_FROM = 3.5
LEAST_BINS, MOST_BINS = 4, 20
# A plot's range holds these quantiles, unless the quantity has one of its own.
SHOWN_QUANTILES = (0.01, 0.99)
Finding = dict[str, Any]


def ranked(data: Entries, simulation: Mapping[str, Entries], *, with_total: bool) -> list[Finding]:
    """The most significant first. The simulation's weights are already normalised."""
    pooled = Entries.concatenate(list(simulation.values()))
    findings = [_total(data, pooled)] if with_total else []
    for name in data.values:
        values = np.concatenate([data.values[name], pooled.values[name]])
        values = values[np.isfinite(values)]
        is_one_sided = any(np.isnan(side.values[name]).all() for side in (data, pooled))
        if len(values) and (np.ptp(values) > 0 or is_one_sided):
            findings.append(_shape(name, data, pooled, simulation))
    return sorted(findings, key=lambda x: np.inf if x["chi2"] is None else -x["significance"])


def _total(data: Entries, simulation: Entries) -> Finding:
    sums = [
        Sums(side.weight.sum(keepdims=True), np.square(side.weight).sum(keepdims=True))
        for side in (data, simulation)
    ]
    finding = _finding("events", EVENTS, of_totals(*sums))
    totals = {"data": total_weight(data), "simulation": total_weight(simulation)}
    return finding | {"statistic": "total", **totals}


def total_weight(entries: Entries) -> Figure:
    weight = entries.weight
    return {"value": weight.sum(), "error": np.linalg.norm(weight), "count": len(weight)}


def _shape(name: str, data: Entries, pooled: Entries, simulation: Mapping[str, Entries]) -> Finding:
    own = quantity(name)
    edges = _edges(own, data.values[name], pooled.values[name])
    observed = _filled(data, name, edges)
    expected = _filled(pooled, name, edges)
    # Masses and momenta have long tails, which would hide a shift in their mean.
    statistic = "median" if own.unit == "GeV" else "mean"
    return _finding(name, own, of_shapes(observed, expected)) | {
        "is_input": is_input(name),
        "statistic": statistic,
        "data": _centre(data, name, statistic),
        "simulation": _centre(pooled, name, statistic),
        "histograms": {
            "edges": edges,
            "data": observed._asdict(),
            "simulation": {k: _filled(x, name, edges)._asdict() for k, x in simulation.items()},
        },
    }


def _finding(name: str, own: Quantity, agreement: Agreement | None) -> Finding:
    return {
        "name": name,
        "label": own.label,
        "unit": own.unit,
        "significance": None if agreement is None else agreement.significance,
        "chi2": None if agreement is None else agreement.chi2,
        "degrees_of_freedom": 0 if agreement is None else agreement.degrees_of_freedom,
        "flagged": agreement is not None and agreement.significance >= FLAGGED_FROM,
        "may_mean": own.may_mean,
    }


def _edges(own: Quantity, *sides: np.ndarray) -> np.ndarray:
    """The range covers both sides, so that a small sample that lies apart is still seen."""
    known = [values[np.isfinite(values)].astype(float) for values in sides]
    known = [values for values in known if len(values)]
    if own.is_count:
        low = min(values.min() for values in known)
        high = max(values.max() for values in known)
        return np.arange(low - 0.5, min(high + 1, low + MOST_BINS))
    ends = np.quantile(known[0], SHOWN_QUANTILES), np.quantile(known[-1], SHOWN_QUANTILES)
    low, high = own.span or (np.min(ends), np.max(ends))
    if low == high:
        low, high = low - 0.5, high + 0.5
    bins = int(np.clip(min(map(len, known)) ** 0.5, LEAST_BINS, MOST_BINS))
    return np.linspace(low, high, bins + 1)


def _filled(entries: Entries, name: str, edges: np.ndarray) -> Sums:
    """What lies beyond the edges counts in the outermost bins."""
    known = np.isfinite(entries.values[name])
    bins = np.digitize(entries.values[name][known], edges[1:-1])
    weight = entries.weight[known]
    size = len(edges) - 1
    return Sums(np.bincount(bins, weight, size), np.bincount(bins, weight**2, size))


def _centre(entries: Entries, name: str, statistic: str) -> Figure:
    known = np.isfinite(entries.values[name])
    values = entries.values[name][known]
    weight = entries.weight[known]
    if not weight.sum() > 0:
        return {"value": None, "error": None, "count": len(values)}
    share = weight / weight.sum()
    if statistic == "mean":
        value = share @ values
        error = np.linalg.norm(share * (values - value))
    else:
        step = np.linalg.norm(share) / 2  # the error of the share that lies below the median
        order = np.argsort(values)
        levels = (0.5 - step, 0.5, 0.5 + step)
        low, value, high = sorted_quantiles(values[order], weight[order], levels)
        error = (high - low) / 2
    return {"value": value, "error": error, "count": len(values)}
