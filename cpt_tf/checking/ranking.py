"""Fill each quantity's histograms, and rank the disagreements as check.json holds them."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from cpt_tf.checking.agreement import Agreement, Sums, of_shapes, of_totals
from cpt_tf.checking.quantities import EVENTS, Quantity, is_input, quantity_named
from cpt_tf.evaluation.bootstrap import Measurement
from cpt_tf.evaluation.samples import Entries
from cpt_tf.events.resolution import sorted_quantiles

# In σ. Chance alone takes one of 40 quantities above it in about 1% of all checks.
FLAGGED_FROM = 3.5
LEAST_BINS = 4
MOST_BINS = 20
# A histogram's range holds these quantiles, unless the quantity has a span of its own.
SHOWN_QUANTILES = (0.01, 0.99)
# One entry of the `ranking` in check.json: how one quantity agrees.
Finding = dict[str, Any]


def ranked(data: Entries, simulation: Mapping[str, Entries], *, with_total: bool) -> list[Finding]:
    """Compare every quantity. The most significant comes first, and untested ones come last.

    Args:
        simulation: by sample, with weights that are already normalised.
        with_total: also compare the numbers of events.
    """
    pooled = Entries.concatenate(list(simulation.values()))
    findings = [_compare_totals(data, pooled)] if with_total else []
    for name in data.values:
        if _can_differ(data.values[name], pooled.values[name]):
            findings.append(_compare_shapes(name, data, pooled, simulation))
    tested = [finding for finding in findings if is_tested(finding)]
    untested = [finding for finding in findings if not is_tested(finding)]
    return sorted(tested, key=lambda finding: finding["significance"], reverse=True) + untested


def is_tested(finding: Finding) -> bool:
    return finding["chi2"] is not None


def total_weight(entries: Entries) -> Measurement:
    weight = entries.weight
    return {"value": weight.sum(), "error": np.linalg.norm(weight), "count": len(weight)}


def _can_differ(in_data: np.ndarray, in_simulation: np.ndarray) -> bool:
    """False for a quantity that no event has, or that has one and the same value on both sides."""
    values = np.concatenate([in_data, in_simulation])
    values = values[np.isfinite(values)]
    if not len(values):
        return False
    is_on_one_side = np.isnan(in_data).all() or np.isnan(in_simulation).all()
    return bool(is_on_one_side or np.ptp(values) > 0)


def _compare_totals(data: Entries, simulation: Entries) -> Finding:
    agreement = of_totals(_in_one_bin(data.weight), _in_one_bin(simulation.weight))
    return _finding("events", EVENTS, agreement) | {
        "statistic": "total",
        "data": total_weight(data),
        "simulation": total_weight(simulation),
    }


def _in_one_bin(weight: np.ndarray) -> Sums:
    return Sums(weight.sum(keepdims=True), np.square(weight).sum(keepdims=True))


def _compare_shapes(
    name: str, data: Entries, pooled: Entries, simulation: Mapping[str, Entries]
) -> Finding:
    """`pooled` holds all the samples of `simulation`, whose own histograms are for the plots."""
    quantity = quantity_named(name)
    edges = _edges(quantity, data.values[name], pooled.values[name])
    observed = _histogram(data, name, edges)
    expected = _histogram(pooled, name, edges)
    by_sample = {
        sample: _histogram(entries, name, edges)._asdict() for sample, entries in simulation.items()
    }
    # Masses and momenta have long tails, which would hide a shift in their mean.
    statistic: Literal["mean", "median"] = "median" if quantity.unit == "GeV" else "mean"
    return _finding(name, quantity, of_shapes(observed, expected)) | {
        "is_input": is_input(name),
        "statistic": statistic,
        "data": _centre(data, name, statistic),
        "simulation": _centre(pooled, name, statistic),
        "histograms": {"edges": edges, "data": observed._asdict(), "simulation": by_sample},
    }


def _finding(name: str, quantity: Quantity, agreement: Agreement | None) -> Finding:
    """`agreement` is None if the quantity could not be tested."""
    return {
        "name": name,
        "label": quantity.label,
        "unit": quantity.unit,
        "significance": None if agreement is None else agreement.significance,
        "chi2": None if agreement is None else agreement.chi2,
        "degrees_of_freedom": 0 if agreement is None else agreement.degrees_of_freedom,
        "flagged": agreement is not None and agreement.significance >= FLAGGED_FROM,
        "may_mean": quantity.may_mean,
    }


def _edges(quantity: Quantity, in_data: np.ndarray, in_simulation: np.ndarray) -> np.ndarray:
    """The range covers both sides, so that a small sample that lies apart is still seen."""
    sides = [values[np.isfinite(values)].astype(float) for values in (in_data, in_simulation)]
    sides = [values for values in sides if len(values)]
    if quantity.is_count:
        low = min(values.min() for values in sides)
        high = max(values.max() for values in sides)
        return np.arange(low - 0.5, min(high + 1, low + MOST_BINS))
    quantiles = [np.quantile(values, SHOWN_QUANTILES) for values in sides]
    low, high = quantity.span or (np.min(quantiles), np.max(quantiles))
    if low == high:
        low -= 0.5
        high += 0.5
    fewest_entries = min(len(values) for values in sides)
    bins = int(np.clip(fewest_entries**0.5, LEAST_BINS, MOST_BINS))
    return np.linspace(low, high, bins + 1)


def _histogram(entries: Entries, name: str, edges: np.ndarray) -> Sums:
    """What lies beyond the edges counts in the outermost bins."""
    values, weight = _known(entries, name)
    bins = len(edges) - 1
    bin_of_entry = np.digitize(values, edges[1:-1])
    return Sums(
        np.bincount(bin_of_entry, weights=weight, minlength=bins),
        np.bincount(bin_of_entry, weights=weight**2, minlength=bins),
    )


def _centre(entries: Entries, name: str, statistic: Literal["mean", "median"]) -> Measurement:
    """The weighted mean or median of a quantity, with its statistical error."""
    values, weight = _known(entries, name)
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


def _known(entries: Entries, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The values and the weights of the events that have this quantity."""
    is_known = np.isfinite(entries.values[name])
    return entries.values[name][is_known], entries.weight[is_known]
