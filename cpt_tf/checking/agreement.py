"""Whether two weighted histograms agree, given the statistical errors of both."""

from typing import NamedTuple

import numpy as np

# Neighbouring bins are merged until the smaller sample expects so many events, as χ² needs.
LEAST_EXPECTED = 5
# Of the fit of the simulation's normalisation.
SCALE_ITERATIONS = 5


class Sums(NamedTuple):
    """For each bin, the sum of the weights and that of their squares."""

    values: np.ndarray
    variances: np.ndarray

    def merged(self, starts: list[int]) -> "Sums":
        """In wider bins, each of which begins at one of these indices."""
        return Sums(np.add.reduceat(self.values, starts), np.add.reduceat(self.variances, starts))

    def in_one_bin(self) -> "Sums":
        return self.merged(starts=[0])

    def scaled(self, factor: float) -> "Sums":
        return Sums(factor * self.values, factor**2 * self.variances)

    @property
    def effective_events(self) -> float:
        """The number of unweighted events that would be as precise: (Σw)² / Σw²."""
        return float(self.values.sum() ** 2 / self.variances.sum())

    @property
    def event_weights(self) -> np.ndarray:
        """The effective weight of one event in each bin: Σw² / Σw.

        It is never less than in all bins together, since a bin may lack the few heavy events by
        chance.
        """
        overall = self.variances.sum() / self.values.sum()
        is_positive = self.values > 0
        in_each_bin = self.variances / np.where(is_positive, self.values, overall)
        return np.maximum(in_each_bin, overall)


class Agreement(NamedTuple):
    chi2: float
    degrees_of_freedom: int

    @property
    def significance(self) -> float:
        """The p-value in one-sided Gaussian σ, by Wilson and Hilferty's approximation; at least 0.

        By that, the cube root of χ² / n is Gaussian, with the variance 2 / 9n and a mean that much
        below 1. Unlike the p-value itself, the result does not underflow for gross disagreements.
        """
        variance = 2 / (9 * self.degrees_of_freedom)
        cube_root = (self.chi2 / self.degrees_of_freedom) ** (1 / 3)
        return max((cube_root - 1 + variance) / variance**0.5, 0.0)


def of_shapes(data: Sums, simulation: Sums) -> Agreement | None:
    """Compare the shapes, with the normalisation left free. None unless two bins are filled."""
    if not (data.values.sum() > 0 and simulation.values.sum() > 0):
        return None
    starts = _starts_of_merged_bins(data, simulation)
    if len(starts) < 2:
        return None
    data = data.merged(starts)
    simulation = simulation.merged(starts)
    simulation = simulation.scaled(data.values.sum() / simulation.values.sum())
    for _ in range(SCALE_ITERATIONS):  # precise bins count for more in the normalisation
        precision = 1 / (data.event_weights + simulation.event_weights)
        simulation = simulation.scaled((precision @ data.values) / (precision @ simulation.values))
    return Agreement(_chi2(data, simulation), degrees_of_freedom=len(starts) - 1)


def of_totals(data: Sums, simulation: Sums) -> Agreement:
    """Compare the sums of all the bins."""
    return Agreement(_chi2(data.in_one_bin(), simulation.in_one_bin()), degrees_of_freedom=1)


def _chi2(data: Sums, simulation: Sums) -> float:
    """Pearson's χ² for two samples, with the variances of the content that both would share.

    With each side's own variances, a bin that is low by chance would also seem too precise.
    """
    # This is the shared content, times the sum of the two sides' event weights.
    variance = (
        np.abs(data.values) * simulation.event_weights
        + np.abs(simulation.values) * data.event_weights
    )
    return float(np.sum((data.values - simulation.values) ** 2 / variance))


def _starts_of_merged_bins(data: Sums, simulation: Sums) -> list[int]:
    """Merge bins from the left, until each expects `LEAST_EXPECTED` events of the smaller side."""
    sizes = [side.effective_events for side in (data, simulation)]
    shapes = [side.values / side.values.sum() for side in (data, simulation)]
    expected = min(sizes) * np.average(shapes, axis=0, weights=sizes)
    starts = [0]
    for index in range(1, len(expected)):
        in_open_bin = expected[starts[-1] : index].sum()
        remaining = expected[index:].sum()
        if min(in_open_bin, remaining) >= LEAST_EXPECTED:
            starts.append(index)
    return starts
