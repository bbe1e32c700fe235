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
PULL_ON_WIDTHS, PULL_ON_PROBABILITIES = 8.0, 4.0
MOST_STEPS, LONGEST_STEP = 100, 0.3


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
        """The events' weights, repeated for each of their tops."""
        return np.broadcast_to(self.weight, values.T.shape).T


def is_width(name: str) -> bool:
    return name in SPREADS or name.endswith("_sigma")


def effective_count(weight: np.ndarray) -> float:
    """How many unweighted events would be as precise."""
    total = weight.sum()
    return float(total**2 / np.sum(weight**2)) if total > 0 else 0.0


def fit(trials: Trials) -> Calibration:
    coefficients = {}
    for name, outcome in trials.outcomes.items():
        own = np.asarray(traits(name, trials.columns), float)
        is_known = np.isfinite(outcome) & np.isfinite(own).all(-1)
        if not is_width(name):
            is_known &= trials.columns[name] > 0  # such a probability is never corrected
        weight = trials.weights_like(outcome)[is_known]
        if not effective_count(weight):
            continue
        weight = weight * effective_count(weight) / weight.sum()
        if is_width(name):
            found = _fit_width(own[is_known], outcome[is_known], weight)
        else:
            stated = np.asarray(logit(trials.columns[name]), float)
            found = _fit_probability(own[is_known], stated[is_known], outcome[is_known], weight)
        coefficients[name] = tuple(round(float(value), 5) for value in found)
    return Calibration(len(trials.weight), coefficients)


def held_out(trials: Trials) -> Trials:
    """The trials after calibration, each fold by a fit to the other folds."""
    columns = {name: values.copy() for name, values in trials.columns.items()}
    outcomes = {name: values.copy() for name, values in trials.outcomes.items()}
    for fold in np.unique(trials.fold):
        rows = trials.fold == fold
        calibration = fit(trials[~rows])
        stated = trials[rows].columns
        for name, values in corrected_columns(stated, calibration).items():
            columns[name][rows] = values
        for name in filter(is_width, calibration.coefficients):
            outcomes[name][rows] /= np.exp(correction(name, stated, calibration))
    return replace(trials, columns=columns, outcomes=outcomes)


def _fit_width(own: np.ndarray, factor: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """A quantile regression: 68% are covered, whichever trait one weighs them with."""
    offset = -np.log(np.maximum(factor, 1e-9))
    return _solve(own, offset, ONE_SIGMA, weight, scale=SMOOTHING, pull=PULL_ON_WIDTHS)


def _fit_probability(
    own: np.ndarray, stated: np.ndarray, is_right: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    """A logistic regression that starts from the stated logits."""
    return _solve(own, stated, is_right, weight, scale=1.0, pull=PULL_ON_PROBABILITIES)


def _solve(
    own: np.ndarray,
    offset: np.ndarray,
    target: np.ndarray | float,
    weight: np.ndarray,
    *,
    scale: float,
    pull: float,
) -> np.ndarray:
    """Newton's method for Σ w x (sigmoid((offset + x · β) / scale) - target) + pull β = 0."""
    coefficients = np.zeros(own.shape[1])
    for _ in range(MOST_STEPS):
        chance = (1 + np.tanh((offset + own @ coefficients) / scale / 2)) / 2
        gradient = own.T @ (weight * (chance - target)) + pull * coefficients
        # With their signs, negative weights could turn a step uphill.
        slope = np.abs(weight) * chance * (1 - chance) / scale
        step = np.linalg.solve((own.T * slope) @ own + pull * np.eye(len(gradient)), gradient)
        size = np.abs(step).max()
        coefficients -= step * min(1, LONGEST_STEP / (size + 1e-12))
        if size < 1e-5:
            break
    return coefficients
