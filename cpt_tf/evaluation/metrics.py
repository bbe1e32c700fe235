"""What the tasks measure, laid out as metrics.json holds it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cpt_tf.evaluation.bootstrap import as_figure, resampled_width
from cpt_tf.evaluation.comparison import Comparison
from cpt_tf.evaluation.decay_metrics import measure_decays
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
    metrics: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "events": len(comparison),
        "negative_weights": int(np.sum(comparison.weight < 0)),
        "tops": {name: int(group.sum()) for name, group in comparison.groups.items()},
    }
    scorable = [task for task in tasks if set(task.labels) <= set(comparison.labels)]
    figures = standard_figures(comparison) | {
        "response": measure_response(comparison),
        "decays": comparison.decays and measure_decays(comparison.decays),
        "paper": paper and {"process": paper, **RESOLUTIONS[paper]},
        "score": paper and _score(comparison, paper),
        "tasks": {task.name: _plain(x) for task in scorable if (x := task.measure(comparison))},
    }
    for name, found in figures.items():
        if found and name in APART:
            metrics |= {name: _only("value", found), f"{name}_error": _only("error", found)}
        elif found:
            metrics[name] = found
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


def _plain(found: Any) -> Any:
    """As JSON can hold it."""
    found = np.asarray(found).tolist() if hasattr(found, "__array__") else found
    if isinstance(found, Mapping):
        return {str(key): _plain(x) for key, x in found.items()}
    if isinstance(found, list | tuple):
        return [_plain(x) for x in found]
    return None if isinstance(found, float) and not np.isfinite(found) else found
