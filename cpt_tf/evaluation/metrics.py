"""What the tasks measure, laid out as metrics.json holds it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cpt_tf.evaluation.bootstrap import as_figure, resampled_width
from cpt_tf.evaluation.comparison import Comparison
from cpt_tf.evaluation.decay_metrics import measure_decays
from cpt_tf.evaluation.intervals import measure_intervals
from cpt_tf.evaluation.paper import RESOLUTIONS
from cpt_tf.evaluation.response import measure_response
from cpt_tf.tasks.base import Task
from cpt_tf.tasks.standard import standard_figures

FORMAT_VERSION = 1
# These have their values under their name, and their errors under `NAME_error`.
APART = ("resolution", "bias", "coverage", "triplet_accuracy", "count_accuracy", "score")


def measure(
    comparison: Comparison, paper: str | None = None, tasks: Sequence[Task] = ()
) -> dict[str, Any]:
    """A figure that the events cannot give is left out, and so is a task whose labels they lack.

    `paper` names the process in the paper's tables to score against. `tasks` are the added ones.
    """
    return laid_out(comparison, all_figures(comparison, paper, tasks))


def all_figures(comparison: Comparison, paper: str | None, tasks: Sequence[Task]) -> dict[str, Any]:
    """Nested dicts of figures, which still have their replicas."""
    scorable = [task for task in tasks if set(task.labels) <= set(comparison.labels)]
    of_tasks = {task.name: task.measure(comparison) for task in scorable}
    return standard_figures(comparison) | {
        "intervals": measure_intervals(comparison),
        "response": measure_response(comparison),
        "decays": comparison.decays and measure_decays(comparison.decays),
        "paper": paper and {"process": paper, **RESOLUTIONS[paper]},
        "score": paper and _score(comparison, paper),
        "tasks": {name: figures for name, figures in of_tasks.items() if figures},
    }


def laid_out(comparison: Comparison, figures: Mapping[str, Any]) -> dict[str, Any]:
    metrics: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "events": len(comparison),
        "negative_weights": int(np.sum(comparison.weight < 0)),
        "tops": {name: int(group.sum()) for name, group in comparison.groups.items()},
    }
    for name, found in figures.items():
        if found and name in APART:
            metrics |= {name: _only("value", found), f"{name}_error": _only("error", found)}
        elif found:
            metrics[name] = as_json(found)
    return metrics


def _score(comparison: Comparison, paper: str) -> dict[str, Any]:
    if not {"matched", "unmatched"} <= set(groups := comparison.groups):
        return {}
    ratios = [
        resampled_width(comparison, comparison.errors[..., place], groups[name])[:, 0] / theirs
        for name in ("matched", "unmatched")
        for place, theirs in enumerate(RESOLUTIONS[paper][name])
    ]
    return as_figure(np.mean(ratios, axis=0), len(comparison))


def _only(key: str, figures: Mapping[str, Any]) -> Any:
    return figures[key] if key in figures else {k: _only(key, x) for k, x in figures.items()}


def as_json(found: Any) -> Any:
    """With plain dicts, lists and numbers, and None for NaN."""
    found = np.asarray(found).tolist() if hasattr(found, "__array__") else found
    if isinstance(found, Mapping):
        return {str(key): as_json(x) for key, x in found.items()}
    if isinstance(found, list | tuple):
        return [as_json(x) for x in found]
    return None if isinstance(found, float) and not np.isfinite(found) else found
