"""A model's predictions for some events, as arrays by name."""

import awkward as ak
import numpy as np

from cpt_tf.events.kinematics import COORDINATES

# Each array has a row for each event. Those with a value for each object are Awkward arrays.
Columns = dict[str, np.ndarray | ak.Array]
# Starts the name of each column that holds draws from the posterior.
DRAW_PREFIX = "sample_"


def rows_of(columns: Columns, rows: np.ndarray) -> Columns:
    """The same columns for some of the events, given by a mask or by their indices."""
    return {name: values[rows] for name, values in columns.items()}


def stacked_momenta(columns: Columns, particle: str) -> np.ndarray:
    """`[events, particles, 4]`: the pT, y, φ and mass of `top`, or of a resonance by its name."""
    return np.stack([columns[f"{particle}_{name}"] for name in COORDINATES], axis=-1)
