"""Statistical errors, from Poisson replicas of the events' weights.

A resampled result is an array whose first row is the measurement itself. Each further row is the
same quantity in one replica.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, is_dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import awkward as ak
import numpy as np

from cpt_tf.events.resolution import VARIABLES, width_and_median

REPLICAS = 200
# Fewer serve for a quantity that is measured in many bins.
REPLICAS_IN_BINS = 30
# An event number that more events than this share is a placeholder. So is one that all share.
MAX_COPIES = 50
# A `value`, an `error` and a `count`, as in metrics.json. Empty if there was nothing to measure.
Measurement = dict[str, Any]
# An array with a row for each event, or None, or a dataclass or dict of such things.
Nested = Any


class ResampledMeasurement(Measurement):
    """A measurement that keeps its replicas, so that another can be subtracted from it."""

    replicas: np.ndarray


class ResolutionAndMedian(NamedTuple):
    """Half the central 68% range and the median, each as a resampled result."""

    resolution: np.ndarray
    median: np.ndarray


@dataclass(frozen=True)
class Weighted:
    """Weighted events, on which quantities are measured with their statistical errors.

    Every array has a row for each event, and may have a further axis, such as the tops. In the
    methods, `where` is a mask of the entries to use.
    """

    event_number: np.ndarray
    weight: np.ndarray
    replicas: ClassVar[int] = REPLICAS

    @classmethod
    def concatenate(cls, pieces: Sequence[Self]) -> Self:
        return _concatenated(pieces)

    def __len__(self) -> int:
        return len(self.weight)

    def subset(self, rows: np.ndarray) -> Self:
        return _rows_of(self, rows)

    @cached_property
    def _repeats(self) -> np.ndarray:
        """`[replicas, events]`: how often each event is drawn.

        Showers of one hard event share a number and are not independent, so they form a cluster
        that is drawn as a whole.
        """
        _, cluster, copies = np.unique(self.event_number, return_inverse=True, return_counts=True)
        is_placeholder = (copies[cluster] > MAX_COPIES) | (len(copies) == 1)
        cluster[is_placeholder] = len(copies) + np.arange(is_placeholder.sum())
        clusters = cluster.max() + 1
        rng = np.random.default_rng(0)
        draws = (rng.poisson(size=clusters).astype(np.uint8) for _ in range(REPLICAS))
        return np.array([draw[cluster] for draw in draws])

    def figure(self, statistic: Callable[[np.ndarray], float], count: int) -> Measurement:
        """Measure any function of all the events' weights. `count` is recorded beside it."""
        weights = replica_weights(self, np.arange(len(self)), self.replicas)
        return as_measurement(np.array([statistic(weight) for weight in weights]), count)

    def mean(self, values: np.ndarray, where: np.ndarray | None = None) -> Measurement:
        """The weighted mean, by default of all finite values."""
        if where is None:
            where = np.isfinite(values)
        if not where.any():
            return {}
        return as_measurement(resampled_mean(self, values, where, self.replicas), where.sum())

    def width(self, values: np.ndarray, where: np.ndarray | None = None) -> Measurement:
        """The full range from 16 to 84%, by default of all finite values."""
        if where is None:
            where = np.isfinite(values)
        if not where.any():
            return {}
        half_width = resampled_resolution(self, values, where, self.replicas).resolution
        return as_measurement(2 * half_width, where.sum())

    def precision(
        self, misses: np.ndarray, where: np.ndarray, names: Sequence[str] = VARIABLES
    ) -> dict[str, dict[str, Measurement]]:
        """The `resolution`, which is half that range, and the `bias`, which is the median.

        Args:
            misses: predicted minus true values, with one of `names` after another on the last axis.
            where: has the shape of `misses` without that axis.
        """
        resolutions = {}
        biases = {}
        for index, name in enumerate(names):
            resolution, median = resampled_resolution(self, misses[..., index], where)
            resolutions[name] = as_measurement(resolution, where.sum())
            biases[name] = as_measurement(median, where.sum())
        return {"resolution": resolutions, "bias": biases}

    def calibration(self, probability: np.ndarray, right: np.ndarray) -> list[Measurement]:
        """Sort the finite probabilities into fifths, and measure the fraction right in each.

        Each measurement also has `stated`, the mean probability in its fifth.
        """
        known = np.flatnonzero(np.isfinite(probability))
        ascending = known[np.argsort(probability.flat[known], stable=True)]
        fifths = []
        for indices in np.array_split(ascending, 5):
            in_fifth = np.zeros(right.shape, bool)
            in_fifth.flat[indices] = True
            fraction_right = self.mean(right, in_fifth)
            if fraction_right:
                [stated] = resampled_mean(self, probability, in_fifth, replicas=0)
                fifths.append({"stated": _finite_or_none(stated), **fraction_right})
        return fifths


def resampled_resolution(
    sample: Weighted, misses: np.ndarray, group: np.ndarray, replicas: int = REPLICAS
) -> ResolutionAndMedian:
    """The weighted resolution and median of `misses[group]`."""
    order = np.argsort(misses[group])
    ascending = misses[group][order]
    events = np.nonzero(group)[0][order]
    weights = replica_weights(sample, events, replicas)
    resolution, median = np.transpose([width_and_median(ascending, weight) for weight in weights])
    return ResolutionAndMedian(resolution, median)


def resampled_mean(
    sample: Weighted, values: np.ndarray, group: np.ndarray, replicas: int = REPLICAS
) -> np.ndarray:
    """The weighted mean of `values[group]`. `values` may have one more axis than `group`."""
    chosen = values[group].astype(float)
    events = np.nonzero(group)[0]
    weights = replica_weights(sample, events, replicas)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.array([weight @ chosen / weight.sum() for weight in weights])


def replica_weights(
    sample: Weighted, events: np.ndarray, replicas: int = REPLICAS
) -> Iterator[np.ndarray]:
    """The weights of the events with these indices, and then their weights in each replica.

    There are at most `REPLICAS`, and they are the same on every call.
    """
    weight = sample.weight[events]
    yield weight
    if replicas and len(sample) > 1:  # one event shows no spread
        for repeats in sample._repeats[:replicas]:
            yield weight * repeats[events]


def spread(resampled: np.ndarray) -> np.ndarray:
    """The error of a resampled result: the standard deviation of its finite replicas."""
    if len(resampled) == 1:
        return np.full(resampled.shape[1:], np.nan)
    replicas = np.ma.masked_invalid(resampled[1:])
    return np.ma.filled(replicas.std(axis=0, ddof=1), np.nan)


def as_measurement(resampled: np.ndarray, count: int) -> Measurement:
    """A resampled result of `count` entries, as metrics.json holds it."""
    measurement = ResampledMeasurement(
        value=_finite_or_none(resampled[0]),
        error=_finite_or_none(spread(resampled)),
        count=int(count),
    )
    measurement.replicas = resampled
    return measurement


def differences(measured: object, reference: object) -> dict[str, Any]:
    """Subtract from each measurement in nested dicts the reference's with the same keys.

    Both must be measured on the same events. They then have the same replicas, and what the two
    have in common cancels in the error.
    """
    if isinstance(measured, ResampledMeasurement) and isinstance(reference, ResampledMeasurement):
        count = min(measured["count"], reference["count"])
        return as_measurement(measured.replicas - reference.replicas, count)
    if not (isinstance(measured, dict) and isinstance(reference, dict)):
        return {}
    by_key = {key: differences(part, reference.get(key)) for key, part in measured.items()}
    return {key: difference for key, difference in by_key.items() if difference}


def _finite_or_none(number: float | np.ndarray) -> float | None:
    return float(number) if np.isfinite(number) else None


def _rows_of(record: Nested, rows: np.ndarray) -> Nested:
    if record is None:
        return None
    if isinstance(record, dict):
        return {name: _rows_of(values, rows) for name, values in record.items()}
    record_type = type(record)
    if is_dataclass(record):
        parts = [_rows_of(getattr(record, field.name), rows) for field in fields(record)]
        return record_type(*parts)
    return record[rows]


def _concatenated(pieces: Sequence[Nested]) -> Nested:
    """Pieces that are None are skipped, and a dict keeps only the keys that all pieces have."""
    pieces = [piece for piece in pieces if piece is not None]
    if not pieces:
        return None
    first = pieces[0]
    if isinstance(first, dict):
        shared = [name for name in first if all(name in piece for piece in pieces)]
        return {name: _concatenated([piece[name] for piece in pieces]) for name in shared}
    record_type = type(first)
    if is_dataclass(first):
        names = [field.name for field in fields(first)]
        parts = [_concatenated([getattr(piece, name) for piece in pieces]) for name in names]
        return record_type(*parts)
    if isinstance(first, ak.Array):
        return ak.concatenate(pieces)
    return np.concatenate(pieces)
