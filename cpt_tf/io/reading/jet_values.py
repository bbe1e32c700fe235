"""What a stored charm score, quark score or jet charge means, and whether it can be believed."""

import numpy as np

from cpt_tf.events.columns import MOST_SCORE
from cpt_tf.io.reading.entries import MANY_OBJECTS

CHARGE = "jet_charge"
UNFILLED = "is never filled"
# 0 means "not known", so a true score of 0 becomes this. objects.hpp has the same limits.
LEAST_SCORE = 1e-6
PLACEHOLDER_CHARGE = 9.0  # from this size on, as in -9 or 999
# A branch is no score if more than this share of the jets have a value outside 0 to 1.
MOST_OUTSIDE = 0.01
# If more than this share of the jets have a score of exactly 0, that may stand for "not known".
MOST_ZEROS = 0.1
CHARGE_SPREADS = (0.5, 2.0)  # the standard deviations that count as about 1


def as_input(name: str, stored: np.ndarray) -> np.ndarray:
    """The values that a model takes, with 0 in the place of NaN and placeholders."""
    if name == CHARGE:
        return np.where(np.abs(stored) < PLACEHOLDER_CHARGE, stored, 0)
    return np.where(_is_score(stored), np.clip(stored, LEAST_SCORE, 1), 0)


def fault_of(name: str, stored: np.ndarray) -> str | None:
    """Why these jets' values cannot be that input, as words to follow the branch's name."""
    values = _without_placeholders(name, stored)
    if len(stored) and not values.any():
        return UNFILLED
    if name != CHARGE and np.sum(~_is_score(values)) > MOST_OUTSIDE * len(values):
        extent = f"runs from {values.min():.3g} to {values.max():.3g}"
        return f"{extent}, and a score lies between 0 and 1"
    if len(values) < MANY_OBJECTS:
        return None
    if len(np.unique(values)) == 1:
        return "never varies"
    return _charge_fault(values) if name == CHARGE else None


def has_many_zeros(name: str, stored: np.ndarray) -> bool:
    if name == CHARGE or len(stored) < MANY_OBJECTS:
        return False
    return bool(np.mean(stored == 0) > MOST_ZEROS)


def _is_score(values: np.ndarray) -> np.ndarray:
    return (values >= 0) & (values <= MOST_SCORE)


def _without_placeholders(name: str, stored: np.ndarray) -> np.ndarray:
    values = stored[np.isfinite(stored)]
    is_whole = values == np.round(values)
    is_impossible = np.abs(values) >= PLACEHOLDER_CHARGE if name == CHARGE else values < 0
    return values[~(is_whole & is_impossible)]


def _charge_fault(charges: np.ndarray) -> str | None:
    # Delphes's tau tagging overwrites each jet's charge with a random sign.
    if len(np.unique(np.abs(charges))) == 1:
        return "varies only in its sign"
    mean = charges.mean()
    spread = charges.std()
    least, most = CHARGE_SPREADS
    if not least <= spread <= most:
        return f"has a standard deviation of {spread:.2g}, and that must be about 1"
    if abs(mean) > spread:
        return f"has a mean of {mean:.2g}, and that must be about 0"
    return None
