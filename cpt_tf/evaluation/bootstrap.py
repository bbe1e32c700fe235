"""Statistical errors, from Poisson replicas of the events' weights."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, is_dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import awkward as ak
import numpy as np

from cpt_tf.events.resolution import VARIABLES, width_and_median

REPLICAS, REPLICAS_IN_BINS = 200, 30
# More events than this to a number, or one number for all, and it is a placeholder.
MAX_COPIES = 50
# `value`, `error` and `count`, or nothing if there was nothing to measure.
Figure = dict[str, Any]


class Resampled(Figure):
    """A figure that remembers its replicas, so that another can be subtracted from it."""

    replicas: np.ndarray


@dataclass(frozen=True)
class Weighted:
    """Events to measure on. Arrays have a row for each, and `where` picks entries of `values`."""

    event_number: np.ndarray
    weight: np.ndarray
    replicas: ClassVar[int] = REPLICAS

    @classmethod
    def concatenate(cls, pieces: Sequence[Self]) -> Self:
        return _joined(pieces)

    def __len__(self) -> int:
        return len(self.weight)

    def subset(self, rows: np.ndarray) -> Self:
        return _taken(self, rows)

    @cached_property
    def _repeats(self) -> np.ndarray:
        """`[replicas, events]`: how often each event is drawn.

        Showers of one hard event share a number and are not independent, so they are drawn
        together.
        """
        _, cluster, copies = np.unique(self.event_number, return_inverse=True, return_counts=True)
        is_placeholder = (copies[cluster] > MAX_COPIES) | (len(copies) == 1)
        cluster[is_placeholder] = len(copies) + np.arange(is_placeholder.sum())
        rng = np.random.default_rng(0)
        draws = (rng.poisson(size=cluster.max() + 1) for _ in range(REPLICAS))
        return np.array([draw.astype(np.uint8)[cluster] for draw in draws])

    def figure(self, statistic: Callable[[np.ndarray], float], count: int) -> Figure:
        """Of any function of all the events' weights."""
        weights = replica_weights(self, np.arange(len(self)), self.replicas)
        return as_figure(np.array([statistic(weight) for weight in weights]), count)

    def mean(self, values: np.ndarray, where: np.ndarray | None = None) -> Figure:
        if not (where := np.isfinite(values) if where is None else where).any():
            return {}
        return as_figure(resampled_mean(self, values, where, self.replicas), where.sum())

    def width(self, values: np.ndarray, where: np.ndarray | None = None) -> Figure:
        """The full range from 16 to 84%."""
        if not (where := np.isfinite(values) if where is None else where).any():
            return {}
        return as_figure(2 * resampled_width(self, values, where, self.replicas)[:, 0], where.sum())

    def precision(
        self, misses: np.ndarray, where: np.ndarray, names: Sequence[str] = VARIABLES
    ) -> dict[str, dict[str, Figure]]:
        """Half that range, and the median, for each of `names` on the last axis."""
        both = {k: resampled_width(self, misses[..., i], where) for i, k in enumerate(names)}
        return {
            key: {name: as_figure(x[:, place], where.sum()) for name, x in both.items()}
            for place, key in enumerate(("resolution", "bias"))
        }

    def calibration(self, probability: np.ndarray, right: np.ndarray) -> list[Figure]:
        """In each fifth by the finite probabilities: their mean, and the share right."""
        places = np.flatnonzero(np.isfinite(probability))
        fifths = []
        for part in np.array_split(places[np.argsort(probability.flat[places], stable=True)], 5):
            group = np.zeros(right.shape, bool)
            group.flat[part] = True
            if share := self.mean(right, group):
                stated = as_figure(resampled_mean(self, probability, group, 0), 0)["value"]
                fifths.append({"stated": stated, **share})
        return fifths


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
    """The mean of `values[group]`, in the same way. `values` may have one more axis."""
    values, events = values[group].astype(float), np.nonzero(group)[0]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.array([w @ values / w.sum() for w in replica_weights(sample, events, replicas)])


def spread(replicas: np.ndarray) -> np.ndarray:
    """The bootstrap error, from rows of which the first is the measurement."""
    if len(replicas) == 1:
        return np.full(replicas.shape[1:], np.nan)
    usable = np.ma.masked_invalid(replicas[1:])
    return np.ma.filled(usable.std(axis=0, ddof=1), np.nan)


def as_figure(replicas: np.ndarray, count: int) -> Figure:
    """A measurement as metrics.json holds it."""
    value, error = (float(x) if np.isfinite(x) else None for x in (replicas[0], spread(replicas)))
    figure = Resampled(value=value, error=error, count=int(count))
    figure.replicas = replicas
    return figure


def differences(figures: Any, reference: Any) -> dict[str, Any]:
    """Each figure in nested dicts, less the one in its place among the reference's.

    Both must be measured on the same events. They then have the same replicas, and what the two
    have in common cancels in the error.
    """
    if isinstance(figures, Resampled) and isinstance(reference, Resampled):
        count = min(figures["count"], reference["count"])
        return as_figure(figures.replicas - reference.replicas, count)
    if not (isinstance(figures, dict) and isinstance(reference, dict)):
        return {}
    found = {name: differences(x, reference.get(name)) for name, x in figures.items()}
    return {name: difference for name, difference in found.items() if difference}


def replica_weights(
    sample: Weighted, events: np.ndarray, replicas: int = REPLICAS
) -> Iterator[np.ndarray]:
    """The events' weights, then up to `REPLICAS` Poisson replicas, the same on every call."""
    weight = sample.weight[events]
    yield weight
    if replicas and len(sample) > 1:  # one event shows no spread
        for repeats in sample._repeats[:replicas]:
            yield weight * repeats[events]


def _taken(record: Any, rows: np.ndarray) -> Any:
    """Those rows of an array, or of each array in records and dicts of them."""
    if is_dataclass(record):
        kind: Any = type(record)
        return kind(*(_taken(getattr(record, field.name), rows) for field in fields(record)))
    if isinstance(record, dict):
        return {name: _taken(values, rows) for name, values in record.items()}
    return None if record is None else record[rows]


def _joined(pieces: Sequence[Any]) -> Any:
    """Arrays, or records and dicts of them. A dict keeps what all pieces have."""
    if not (pieces := [piece for piece in pieces if piece is not None]):
        return None
    first, kind = pieces[0], type(pieces[0])
    if is_dataclass(first):
        parts = (_joined([getattr(p, field.name) for p in pieces]) for field in fields(first))
        return kind(*parts)
    if isinstance(first, dict):
        shared = [name for name in first if all(name in piece for piece in pieces)]
        return {name: _joined([piece[name] for piece in pieces]) for name in shared}
    return (ak if isinstance(first, ak.Array) else np).concatenate(pieces)
