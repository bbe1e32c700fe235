"""Between jagged Awkward arrays and NumPy."""

from typing import Any

import awkward as ak
import numpy as np


def flat(jagged: ak.Array) -> np.ndarray:
    return ak.to_numpy(ak.flatten(jagged))


def lengths(jagged: ak.Array) -> np.ndarray:
    return ak.to_numpy(ak.num(jagged))


def filled(counts: np.ndarray, width: int) -> np.ndarray:
    """The mask of the first `counts` places in rows of `width`."""
    return np.arange(width) < counts[:, None]


def padded(jagged: ak.Array, width: int, fill: Any) -> np.ndarray:
    values = flat(jagged)
    result = np.full((len(jagged), width), fill, values.dtype)
    result[filled(lengths(jagged), width)] = values
    return result
