"""Whether two weighted histograms agree, given the statistical errors of both."""

from typing import NamedTuple

import numpy as np

# Neighbouring bins are merged until the poorer side expects so many events, so that χ² holds.
LEAST_EXPECTED = 5
SCALE_ITERATIONS = 5


class Sums(NamedTuple):
    """For each bin, the sum of the weights and that of their squares."""

    values: np.ndarray
    variances: np.ndarray

    def merged(self, starts: list[int]) -> "Sums":
        return Sums(np.add.reduceat(self.values, starts), np.add.reduceat(self.variances, starts))

    def scaled(self, factor: float) -> "Sums":
        return Sums(factor * self.values, factor**2 * self.variances)

    @property
    def effective_events(self) -> float:
        """So many unweighted events would be as precise."""
        return float(self.values.sum() ** 2 / self.variances.sum())

    @property
    def event_weights(self) -> np.ndarray:
        """Each bin's variance over its content: what one event weighs there, in effect.

        It is never less than in all bins together, since a bin may lack the few heavy events by
        chance.
        """
        overall = self.variances.sum() / self.values.sum()
        is_positive = self.values > 0
        own = self.variances / np.where(is_positive, self.values, overall)
        return np.maximum(own, overall)


class Agreement(NamedTuple):
    chi2: float
    degrees_of_freedom: int

    @property
    def significance(self) -> float:
        """The p-value in one-sided Gaussian σ, by Wilson and Hilferty's approximation; at least 0.

        Unlike the p-value itself, it does not underflow for gross disagreements.
        """
        variance = 2 / (9 * self.degrees_of_freedom)
        root = (self.chi2 / self.degrees_of_freedom) ** (1 / 3)
        return max((root - 1 + variance) / variance**0.5, 0.0)


def of_shapes(data: Sums, simulation: Sums) -> Agreement | None:
    """With the normalisation left free. None if the events do not fill two bins."""
    if not (data.values.sum() > 0 and simulation.values.sum() > 0):
        return None
    starts = _merging(data, simulation)
    if len(starts) < 2:
        return None
    data = data.merged(starts)
    simulation = simulation.merged(starts)
    simulation = simulation.scaled(data.values.sum() / simulation.values.sum())
    for _ in range(SCALE_ITERATIONS):  # precise bins count for more in the normalisation
        precision = 1 / (data.event_weights + simulation.event_weights)
        simulation = simulation.scaled((precision @ data.values) / (precision @ simulation.values))
    return Agreement(_chi2(data, simulation), len(starts) - 1)


def of_totals(data: Sums, simulation: Sums) -> Agreement:
    return Agreement(_chi2(data.merged([0]), simulation.merged([0])), 1)


def _chi2(data: Sums, simulation: Sums) -> float:
    """Pearson's for two samples: the variances are those of the content that both would share.

    With each side's own, a bin that is low by chance would also seem too precise.
    """
    of_data = data.event_weights
    of_simulation = simulation.event_weights
    # The shared content, times the sum of the two weights.
    variance = np.abs(data.values) * of_simulation + np.abs(simulation.values) * of_data
    return float(np.sum((data.values - simulation.values) ** 2 / variance))


def _merging(data: Sums, simulation: Sums) -> list[int]:
    """The first bin of each merged one."""
    sizes = [side.effective_events for side in (data, simulation)]
    shapes = [side.values / side.values.sum() for side in (data, simulation)]
    expected = min(sizes) * np.average(shapes, axis=0, weights=sizes)
    starts = [0]
    for index in range(1, len(expected)):
        if min(expected[starts[-1] : index].sum(), expected[index:].sum()) >= LEAST_EXPECTED:
            starts.append(index)
    return starts
