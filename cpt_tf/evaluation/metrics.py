"""Gather all that is measured of a comparison, and lay it out as metrics.json holds it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cpt_tf.evaluation.bootstrap import Measurement, as_measurement, resampled_resolution
from cpt_tf.evaluation.comparison import Comparison
from cpt_tf.evaluation.decay_metrics import measure_decays
from cpt_tf.evaluation.intervals import measure_intervals
from cpt_tf.evaluation.paper import RESOLUTIONS
from cpt_tf.evaluation.response import measure_response
from cpt_tf.tasks.base import Task
from cpt_tf.tasks.standard import measure_tasks

FORMAT_VERSION = 1
# In metrics.json, these have their values under their name, and their errors under `NAME_error`.
WITH_SEPARATE_ERRORS = (
    "resolution",
    "bias",
    "coverage",
    "triplet_accuracy",
    "count_accuracy",
    "score",
)
# The groups of tops whose resolutions enter the score.
SCORED_GROUPS = ("matched", "unmatched")
# One model's part of metrics.json.
Metrics = dict[str, Any]
# Nested dicts of measurements, which still have their replicas.
Measurements = dict[str, Any]


def measure(
    comparison: Comparison, paper: str | None = None, tasks: Sequence[Task] = ()
) -> Metrics:
    """Measure a comparison, and return the results as metrics.json holds them.

    What the events cannot give is left out, and so is a task whose labels they lack.

    Args:
        paper: the process in the paper's tables to score against.
        tasks: those that were added to the standard ones.
    """
    return laid_out(comparison, all_measurements(comparison, paper, tasks))


def all_measurements(
    comparison: Comparison, paper: str | None, tasks: Sequence[Task]
) -> Measurements:
    """As `measure`, but not yet laid out, so that two models' can be subtracted."""
    of_tasks = measure_tasks(comparison, tasks)
    measurements = dict(of_tasks.standard)
    measurements["intervals"] = measure_intervals(comparison)
    measurements["response"] = measure_response(comparison)
    if comparison.decays is not None:
        measurements["decays"] = measure_decays(comparison.decays)
    if paper is not None:
        measurements["paper"] = {"process": paper, **RESOLUTIONS[paper]}
        measurements["score"] = _score(comparison, paper)
    measurements["tasks"] = of_tasks.added
    return measurements


def laid_out(comparison: Comparison, measurements: Measurements) -> Metrics:
    metrics: Metrics = {
        "format_version": FORMAT_VERSION,
        "events": len(comparison),
        "negative_weights": int(np.sum(comparison.weight < 0)),
        "tops": {name: int(group.sum()) for name, group in comparison.groups.items()},
    }
    for name, measured in measurements.items():
        if not measured:
            continue
        if name in WITH_SEPARATE_ERRORS:
            metrics[name] = _only("value", measured)
            metrics[f"{name}_error"] = _only("error", measured)
        else:
            metrics[name] = as_json(measured)
    return metrics


def as_json(value: object) -> Any:
    """The same, in plain dicts, lists and numbers, and with None for NaN."""
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if isinstance(value, Mapping):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    if isinstance(value, float) and not np.isfinite(value):
        return None
    return value


def _score(comparison: Comparison, paper: str) -> Measurement:
    """The mean of our resolutions over the paper's, in pT, y and φ and in both groups."""
    groups = comparison.groups
    if any(name not in groups for name in SCORED_GROUPS):
        return {}
    ratios = []
    for name in SCORED_GROUPS:
        for index, published in enumerate(RESOLUTIONS[paper][name]):
            ours = resampled_resolution(comparison, comparison.errors[..., index], groups[name])
            ratios.append(ours.resolution / published)
    return as_measurement(np.mean(ratios, axis=0), len(comparison))


def _only(field: str, measured: Measurements) -> float | dict | None:
    """Replace each measurement in nested dicts by its `value` or its `error`."""
    if field in measured:
        return measured[field]
    return {key: _only(field, part) for key, part in measured.items()}
