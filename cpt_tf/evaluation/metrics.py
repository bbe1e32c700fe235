"""Resolutions, biases, coverage and accuracies, with bootstrap errors."""

from typing import Any

import numpy as np

from cpt_tf.evaluation.bootstrap import resampled_mean, resampled_width, spread
from cpt_tf.evaluation.comparison import Comparison
from cpt_tf.evaluation.decay_metrics import measure_decays
from cpt_tf.evaluation.paper import RESOLUTIONS
from cpt_tf.evaluation.response import measure_response
from cpt_tf.events.resolution import VARIABLES, errors

FORMAT_VERSION = 1


def measure(comparison: Comparison, paper: str | None = None) -> dict[str, Any]:
    """What metrics.json holds. A figure that the events cannot give is left out.

    `paper` names the process in the paper's tables to score against.
    """
    groups = {name: group for name, group in top_groups(comparison).items() if group.any()}
    metrics: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "events": len(comparison),
        "negative_weights": int(np.sum(comparison.weight < 0)),
        "tops": {name: int(group.sum()) for name, group in groups.items()},
    }
    widths = {}
    for name, group in groups.items():
        guess = comparison.triplet if name == "intrinsic" else comparison.predicted
        misses = np.moveaxis(errors(guess, comparison.true), -1, 0)
        both = np.stack([resampled_width(comparison, miss, group) for miss in misses], -1)
        widths[name] = both[:, 0]
        _record(metrics, "resolution", name, both[:, 0])
        _record(metrics, "bias", name, both[:, 1])
        if name in ("all", "matched", "unmatched") and np.isfinite(comparison.sigma[group]).all():
            _record(
                metrics, "coverage", name, resampled_mean(comparison, comparison.covered, group)
            )

    known = np.isfinite(comparison.assigned)
    if known.any():
        right = resampled_mean(comparison, comparison.assigned, known)
        _record(metrics, "triplet_accuracy", None, right)
    if groups and np.ptp(np.concatenate([comparison.predicted_count, comparison.true_count])):
        right = comparison.predicted_count == comparison.true_count
        _record(
            metrics, "count_accuracy", None, resampled_mean(comparison, right, np.ones_like(right))
        )
    if response := measure_response(comparison):
        metrics["response"] = response
    if comparison.decays is not None:
        metrics["decays"] = measure_decays(comparison.decays)
    if paper is not None:
        metrics["paper"] = {"process": paper, **RESOLUTIONS[paper]}
        if {"matched", "unmatched"} <= set(widths):
            ratios = [widths[name] / RESOLUTIONS[paper][name] for name in ("matched", "unmatched")]
            _record(metrics, "score", None, np.mean(ratios, axis=(0, 2)))
    return metrics


def top_groups(comparison: Comparison) -> dict[str, np.ndarray]:
    """Masks `[events, tops]`. `confident` is the quarter with the smallest uncertainties."""
    paired = comparison.paired
    doubt = np.prod(comparison.sigma, -1) / np.maximum(comparison.predicted[..., 0], 1e-6)
    known = doubt[np.isfinite(doubt)]
    return {
        "all": paired,
        "matched": paired & (comparison.matched == 1),
        "unmatched": paired & (comparison.matched == 0),
        "confident": doubt <= (np.quantile(known, 0.25) if len(known) else 0),
        "intrinsic": np.isfinite(comparison.triplet[..., 0]),
    }


def _record(metrics: dict[str, Any], key: str, group: str | None, replicas: np.ndarray) -> None:
    for name, values in ((key, replicas[0]), (f"{key}_error", spread(replicas))):
        numbers = [float(x) if np.isfinite(x) else None for x in np.atleast_1d(values)]
        if group is None:
            metrics[name] = numbers[0]
        else:
            metrics.setdefault(name, {})[group] = dict(zip(VARIABLES, numbers, strict=True))
