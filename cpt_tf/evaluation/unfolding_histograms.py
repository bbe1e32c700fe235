"""The five histograms that `response_histograms` returns, and the axes that a user's bins give."""

import re
from collections.abc import Mapping

import hist
import numpy as np
from numpy.typing import ArrayLike

from cpt_tf.evaluation.where import OBJECT_COLUMNS
from cpt_tf.events.container import Events
from cpt_tf.models.interface import Predictor
from cpt_tf.prediction.truth import TRUE_PREFIX, true_columns
from cpt_tf.support.errors import InputError

NOMINAL = "nominal"
# The edges for each column or expression.
Bins = Mapping[str, ArrayLike]
Axes = list[hist.axis.Variable]


class ResponseHistograms:
    """Sorts events into the histograms, by whether they lie in the true and reconstructed bins.

    Without true axes, there is only the histogram `reconstructed`.
    """

    def __init__(self, true_axes: Axes, axes: Axes) -> None:
        shared = {axis.name for axis in axes} & {axis.name for axis in true_axes}
        if shared:
            raise InputError(
                f"'{min(shared)}' is among both bins and true_bins. Give true_bins in terms of "
                "true_ttbar_mass and so on."
            )
        self.true_axes = true_axes
        self.axes = axes
        self.by_name = {"reconstructed": _empty_histogram(axes)}
        if true_axes:
            self.by_name |= {
                "true": _empty_histogram(true_axes),
                "response": _empty_histogram(true_axes + axes),
                "fakes": _empty_histogram(axes),
                "missed": _empty_histogram(true_axes),
            }

    def fill(self, variation: str, values: Mapping[str, np.ndarray], weight: np.ndarray) -> None:
        """`values` has an array for each axis, with NaN for an event that fails its selection."""
        is_true = _inside(self.true_axes, values) & np.isfinite(weight)
        is_reconstructed = _inside(self.axes, values) & np.isfinite(weight)
        masks = {
            "reconstructed": is_reconstructed,
            "true": is_true,
            "response": is_true & is_reconstructed,
            "fakes": is_reconstructed & ~is_true,
            "missed": is_true & ~is_reconstructed,
        }
        for name, histogram in self.by_name.items():
            rows = masks[name]
            _, *axes = histogram.axes  # the first is that of the variations
            # As in NumPy, the last bin holds its upper edge: cos φ may be exactly 1.
            coordinates = [
                np.minimum(values[axis.name][rows], np.nextafter(axis.edges[-1], -np.inf))
                for axis in axes
            ]
            # Only an entry adds a variation to its axis, so one without weight is always filled.
            histogram.fill(variation, *(axis.edges[0] for axis in axes), weight=0)
            histogram.fill(variation, *coordinates, weight=weight[rows])


def checked_axes(bins: Bins, argument: str) -> Axes:
    """An axis without overflow bins for each name. Errors name the user's `argument`."""
    example = "{'ttbar_mass': [300, 400, 500]}"
    if not isinstance(bins, Mapping) or not all(isinstance(name, str) for name in bins):
        raise InputError(f"{argument} takes names with their edges, as in {example}.")
    axes = []
    for name, given in bins.items():
        edges = np.asarray(given)
        are_numbers = edges.dtype.kind in "iuf"  # integers, unsigned ones or floats
        is_list = edges.ndim == 1 and len(edges) > 1
        if not (are_numbers and is_list and np.all(edges[1:] > edges[:-1])):
            raise InputError(
                f"In {argument}, '{name}' needs two or more edges that increase, as in {example}. "
                f"Received: {given!r}"
            )
        axes.append(hist.axis.Variable(edges, name=name, flow=False))
    return axes


def mirrored_bins(bins: Bins, model: Predictor) -> Bins:
    """The same bins, with each column replaced by its true value.

    An expression in which no column has a true value is left out.
    """
    no_events = Events.from_arrays({name: np.zeros((0, 1)) for name in OBJECT_COLUMNS})
    true_names = true_columns(no_events, model.config.num_tops, model.config.resonances)

    def true_counterpart(word: re.Match[str]) -> str:
        name = word.group()
        return TRUE_PREFIX + name if TRUE_PREFIX + name in true_names else name

    mirrored = {}
    for expression, edges in bins.items():
        true_expression = re.sub(r"\w+", true_counterpart, expression)
        if true_expression != expression:
            mirrored[true_expression] = edges
    if not mirrored:
        raise InputError(
            f"Nothing in bins ({', '.join(bins)}) has a true value. Check the names, or give "
            "true_bins."
        )
    return mirrored


def _empty_histogram(axes: Axes) -> hist.Hist:
    variation = hist.axis.StrCategory([NOMINAL], name="variation", growth=True)
    return hist.Hist(variation, *axes, storage=hist.storage.Weight())


def _inside(axes: Axes, values: Mapping[str, np.ndarray]) -> np.ndarray:
    """Whether each event lies within the edges of all these axes."""
    on_each_axis = [
        (values[axis.name] >= axis.edges[0]) & (values[axis.name] <= axis.edges[-1])
        for axis in axes
    ]
    return np.all(on_each_axis, axis=0)
