"""Statistical errors, from Poisson replicas of the events' weights."""

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from cpt_tf.events.resolution import width_and_median

REPLICAS, REPLICAS_IN_BINS = 200, 30
# More events than this to a number, or one number for all, and it is a placeholder.
MAX_COPIES = 50


class Weighted(Protocol):
    @property
    def event_number(self) -> np.ndarray: ...

    @property
    def weight(self) -> np.ndarray: ...


def resampled_width(
    sample: Weighted, misses: np.ndarray, group: np.ndarray, replicas: int = REPLICAS
) -> np.ndarray:
    """Resolution and median of `misses[group]`: measured, and then in each bootstrap replica."""
    order = np.argsort(misses[group])
    values, events = misses[group][order], np.nonzero(group)[0][order]
    return np.array(
        [width_and_median(values, w) for w in replica_weights(sample, events, replicas)]
    )


def resampled_mean(
    sample: Weighted, values: np.ndarray, group: np.ndarray, replicas: int = REPLICAS
) -> np.ndarray:
    """The mean of `values[group]`, in the same way."""
    values, events = values[group].astype(float), np.nonzero(group)[0]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.array([w @ values / w.sum() for w in replica_weights(sample, events, replicas)])


def spread(replicas: np.ndarray) -> np.ndarray:
    """The bootstrap error, from rows of which the first is the measurement."""
    if len(replicas) == 1:
        return np.full(replicas.shape[1:], np.nan)
    usable = np.ma.masked_invalid(replicas[1:])
    return np.ma.filled(usable.std(axis=0, ddof=1), np.nan)


def as_figure(replicas: np.ndarray, count: int) -> dict[str, Any]:
    """A measurement as metrics.json holds it."""
    value, error = (float(x) if np.isfinite(x) else None for x in (replicas[0], spread(replicas)))
    return {"value": value, "error": error, "count": int(count)}


def replica_weights(
    sample: Weighted, events: np.ndarray, replicas: int = REPLICAS
) -> Iterator[np.ndarray]:
    """The events' weights, then Poisson replicas, the same ones on every call.

    Showers of one hard event share a number and are not independent, so they are drawn together.
    """
    _, cluster, copies = np.unique(sample.event_number, return_inverse=True, return_counts=True)
    is_placeholder = (copies[cluster] > MAX_COPIES) | (len(copies) == 1)
    cluster[is_placeholder] = len(copies) + np.arange(is_placeholder.sum())
    weight, rng = sample.weight[events], np.random.default_rng(0)
    size, cluster = cluster.max() + 1, cluster[events]
    yield weight
    for _ in range(replicas if len(sample.weight) > 1 else 0):  # one event shows no spread
        yield weight * rng.poisson(size=size)[cluster]
