"""Fit the coefficients of each correction to its outcomes."""

from dataclasses import dataclass, replace

import numpy as np

from cpt_tf.calibration.outcomes import Arrays
from cpt_tf.events.resolution import ONE_SIGMA
from cpt_tf.tasks.calibration import Calibration
from cpt_tf.tasks.corrections import SPREADS, corrected_columns, correction, logit, traits

# The step from "covered" to "not covered" is smoothed over this range of the factor's logarithm.
SMOOTHING = 0.1
# Each coefficient is pulled to 0 about as hard as by 20 tops. So a correction stays small where
# the events say little.
PULL_ON_WIDTHS = 8.0
PULL_ON_PROBABILITIES = 4.0
# Newton's method changes no coefficient by more than the longest step, and ends at the shortest.
MOST_STEPS = 100
LONGEST_STEP = 0.3
SHORTEST_STEP = 1e-5
# Keeps the logarithm finite for an estimate that hits the truth exactly.
LEAST_FACTOR = 1e-9
STORED_DECIMALS = 5


@dataclass(frozen=True)
class Trials:
    """What a model stated for some events, and how that turned out.

    Attributes:
        columns: its predictions, without the draws and those for objects.
        outcomes: as `outcomes_of` gives them.
        weight, fold: `[events]`. A fold is held out to see whether the others' fit holds.
    """

    columns: Arrays
    outcomes: Arrays
    weight: np.ndarray
    fold: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "Trials":
        return Trials(
            {name: values[rows] for name, values in self.columns.items()},
            {name: values[rows] for name, values in self.outcomes.items()},
            self.weight[rows],
            self.fold[rows],
        )

    def weights_like(self, values: np.ndarray) -> np.ndarray:
        """Return the events' weights in the shape of `values`, so repeated for each top."""
        return np.broadcast_to(self.weight, values.T.shape).T


def is_width(name: str) -> bool:
    """Whether this is the name of a sigma or of the draws' spread, and not of a probability."""
    return name in SPREADS or name.endswith("_sigma")


def effective_count(weight: np.ndarray) -> float:
    """Return how many unweighted events would be as precise: (Σw)² / Σw²."""
    total = weight.sum()
    return float(total**2 / np.sum(weight**2)) if total > 0 else 0.0


def fit(trials: Trials) -> Calibration:
    """Fit a correction for each column that has outcomes."""
    coefficients = {}
    for name in trials.outcomes:
        fitted = _fit_column(name, trials)
        if fitted is not None:
            coefficients[name] = tuple(round(float(value), STORED_DECIMALS) for value in fitted)
    return Calibration(len(trials.weight), coefficients)


def held_out(trials: Trials) -> Trials:
    """Return the trials after calibration, with each fold corrected by a fit to the others."""
    columns = {name: values.copy() for name, values in trials.columns.items()}
    outcomes = {name: values.copy() for name, values in trials.outcomes.items()}
    for fold in np.unique(trials.fold):
        rows = trials.fold == fold
        calibration = fit(trials[~rows])
        stated = trials[rows].columns
        for name, values in corrected_columns(stated, calibration).items():
            columns[name][rows] = values
        for name in calibration.coefficients:
            if is_width(name):
                outcomes[name][rows] /= np.exp(correction(name, stated, calibration))
    return replace(trials, columns=columns, outcomes=outcomes)


def _fit_column(name: str, trials: Trials) -> np.ndarray | None:
    """Return a coefficient for each of the column's traits, or None if no outcome is known."""
    outcome = trials.outcomes[name]
    all_traits = np.asarray(traits(name, trials.columns), float)
    is_known = np.isfinite(outcome) & np.isfinite(all_traits).all(axis=-1)
    if not is_width(name):
        is_known &= trials.columns[name] > 0  # a probability of 0 is never corrected
    weight = trials.weights_like(outcome)[is_known]
    count = effective_count(weight)
    if not count:
        return None
    # The pull towards 0 is weighed against this sum.
    weight = weight * count / weight.sum()
    if is_width(name):
        return _fit_width(all_traits[is_known], outcome[is_known], weight)
    stated = np.asarray(logit(trials.columns[name]), float)
    return _fit_probability(all_traits[is_known], stated[is_known], outcome[is_known], weight)


def _fit_width(design: np.ndarray, factor: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """A quantile regression: 68% are covered, whichever trait one weighs them with."""
    offset = -np.log(np.maximum(factor, LEAST_FACTOR))
    return _solve(design, offset, ONE_SIGMA, weight, scale=SMOOTHING, pull=PULL_ON_WIDTHS)


def _fit_probability(
    design: np.ndarray, stated: np.ndarray, is_right: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    """A logistic regression that starts from the stated logits."""
    return _solve(design, stated, is_right, weight, scale=1.0, pull=PULL_ON_PROBABILITIES)


def _solve(
    design: np.ndarray,
    offset: np.ndarray,
    target: np.ndarray | float,
    weight: np.ndarray,
    *,
    scale: float,
    pull: float,
) -> np.ndarray:
    """Find the coefficients β by Newton's method, as the solution of

        Σ w x (sigmoid((offset + x · β) / scale) - target) + pull β = 0

    The sum is over the trials. Each has its traits x as a row of `design`, `[trials, traits]`.
    """
    coefficients = np.zeros(design.shape[1])
    for _ in range(MOST_STEPS):
        chance = _sigmoid((offset + design @ coefficients) / scale)
        gradient = design.T @ (weight * (chance - target)) + pull * coefficients
        # With their signs, negative weights could turn a step uphill.
        slope = np.abs(weight) * chance * (1 - chance) / scale
        curvature = (design.T * slope) @ design + pull * np.eye(len(coefficients))
        step = np.linalg.solve(curvature, gradient)
        size = np.abs(step).max()
        coefficients -= step * (LONGEST_STEP / max(size, LONGEST_STEP))
        if size < SHORTEST_STEP:
            break
    return coefficients


def _sigmoid(logits: np.ndarray) -> np.ndarray:
    """In a form that cannot overflow."""
    return (1 + np.tanh(logits / 2)) / 2
