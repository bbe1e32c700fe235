"""Histograms of true against reconstructed values: what an unfolding or a fit starts from."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import hist
import numpy as np
from numpy.typing import ArrayLike

from cpt_tf.evaluation.jet_scale import with_jets_scaled
from cpt_tf.evaluation.quantities import Quantities
from cpt_tf.evaluation.where import OBJECT_COLUMNS, Where
from cpt_tf.events.acceptance import Acceptance, accepting, checked_cuts
from cpt_tf.events.container import Events
from cpt_tf.events.selection import Selection
from cpt_tf.io.reading.event_file import ReadOptions
from cpt_tf.io.reading.inputs import Arrays, Files, is_in_memory, locate
from cpt_tf.models.storage import Model, as_model
from cpt_tf.prediction.running import columns_of
from cpt_tf.prediction.steps import Chunk, decoded, opened
from cpt_tf.prediction.truth import PREFIX, true_columns
from cpt_tf.support.errors import InputError, warn

NOMINAL = "nominal"
JET_SCALE = {"jet_scale_up": +1, "jet_scale_down": -1}
Bins = Mapping[str, ArrayLike]


def response_histograms(
    files: Files | Arrays,
    model: Model,
    bins: Bins,
    true_bins: Bins | None = None,
    *,
    where: str | None = None,
    true_where: str | None = None,
    weight: str | float = 1,
    variations: Sequence[str] = (),
    weight_variations: Mapping[str, str | float] | None = None,
    jet_scale: float = 0,
    selection: Acceptance = None,
    **reading: Any,
) -> dict[str, hist.Hist]:
    """Predict the files, chunk by chunk, and fill `hist` histograms with weights and their squares.

    The first axis of each is `variation`, which starts with `nominal`. None has overflow bins, so
    an event outside the bins counts as not selected. End with `np.inf` to keep all.

    - `reconstructed`: the events that pass `where`, in `bins`.
    - `true`: the events that pass `true_where`, in `true_bins`.
    - `response`: those that are in both, with the true axes first.
    - `fakes`, `missed`: those that are only reconstructed, and those that are only true.

    Args:
        files: what `read_events` takes, or `Events`.
        model: a name, a path or a loaded model.
        bins: the edges for each predicted column, or expression such as `abs(ttbar_y)`.
        true_bins: the same for `true_ttbar_mass` and so on, with the top before the antitop. By
            default they mirror `bins`. With `{}`, for data and backgrounds, no truth is needed and
            there is only `reconstructed`.
        where: a condition on predicted columns, objects and branches, as in `evaluate`.
        true_where: a condition on `true_` columns and branches: the fiducial region.
        weight: multiplies each event's own weight. A number, or an expression like `true_where`.
        variations: `"all"`, or names or patterns of those that the files store, as in `predict`.
        weight_variations: by name, further factors like `weight`. They cost no prediction.
        jet_scale: adds `jet_scale_up` and `jet_scale_down`, with jets changed by this fraction
            before their cut, and the missing momentum changed to match. Branches stay as they are.
        selection: a `Selection` in the place of the model's, or changes to that.
        **reading: the other options of `read_events`.

    Example:
        >>> bins = {"ttbar_mass": [300, 400, 500, np.inf], "cos_phi": [-1, 0, 1]}
        >>> found = response_histograms("ttbar.root", "ttbar-detector", bins, jet_scale=0.02)
        >>> found["response"][{"variation": "jet_scale_up"}].values().shape
        (3, 2, 3, 2)
    """
    if not 0 <= jet_scale < 1:
        raise InputError(f"jet_scale is a fraction, such as 0.02 for 2%. Received: {jet_scale}")
    axes = _axes(bins, "bins")
    if not axes:
        raise InputError("bins is empty. Give edges, as in {'ttbar_mass': [300, 400, 500]}.")
    options = ReadOptions.of(reading)
    inputs = files if is_in_memory(files) else locate(files)
    is_one_file = not isinstance(inputs, list) or len(inputs) == 1
    wanted = [variations] if isinstance(variations, str) else variations
    model = as_model(model)
    if true_bins is None:
        true_bins = _mirrored(bins, model)
    true_axes = _axes(true_bins, "true_bins")
    if true_where is not None and not true_axes:
        raise InputError("true_where selects among the true_bins, and there are none.")

    with accepting(model, checked_cuts(selection)):
        filling = _Filling(
            model,
            _Histograms(true_axes, axes),
            Where(where, model),
            true_where=true_where,
            weight=weight,
            weight_variations=weight_variations or {},
            jet_scale=jet_scale,
        )
        for chunk in decoded(opened(inputs, filling.reading(options), wanted, is_one_file)):
            filling.add(chunk)
    return filling.finished()


class _Histograms:
    """Sorts events into the five histograms, by which side's bins they lie in."""

    def __init__(self, true_axes: list[hist.axis.Variable], axes: list[hist.axis.Variable]) -> None:
        if shared := {axis.name for axis in axes} & {axis.name for axis in true_axes}:
            raise InputError(
                f"'{min(shared)}' is among both bins and true_bins. Give true_bins in terms of "
                "true_ttbar_mass and so on."
            )
        self.true_axes = true_axes
        self.axes = axes
        layout = {"reconstructed": axes}
        if true_axes:
            layout |= {"true": true_axes, "response": true_axes + axes}
            layout |= {"fakes": axes, "missed": true_axes}
        variation = hist.axis.StrCategory([NOMINAL], name="variation", growth=True)
        self.by_name = {
            name: hist.Hist(variation, *own, storage=hist.storage.Weight())
            for name, own in layout.items()
        }

    def fill(self, variation: str, values: Mapping[str, np.ndarray], weight: np.ndarray) -> None:
        """`values` has an array for each axis, with NaN for an event that fails its selection."""
        is_true = _inside(self.true_axes, values) & np.isfinite(weight)
        is_seen = _inside(self.axes, values) & np.isfinite(weight)
        masks = {
            "reconstructed": is_seen,
            "true": is_true,
            "response": is_true & is_seen,
            "fakes": is_seen & ~is_true,
            "missed": is_true & ~is_seen,
        }
        for name, histogram in self.by_name.items():
            rows = masks[name]
            # As in NumPy, the last bin holds its upper edge: cos φ may be exactly 1.
            coordinates = [
                np.minimum(values[axis.name][rows], np.nextafter(axis.edges[-1], -np.inf))
                for axis in histogram.axes[1:]
            ]
            # Only an entry makes the axis grow, so one of no weight stands in for none.
            histogram.fill(variation, *(axis.edges[0] for axis in histogram.axes[1:]), weight=0)
            histogram.fill(variation, *coordinates, weight=weight[rows])


@dataclass
class _Filling:
    """Takes each chunk through its variations, the model and the selections, into histograms."""

    model: Any
    histograms: _Histograms
    where: Where
    true_where: str | None
    weight: str | float
    weight_variations: Mapping[str, str | float]
    jet_scale: float
    total: int = 0
    selected: int = 0
    unweighable: int = 0

    def reading(self, options: ReadOptions) -> ReadOptions:
        """Jets are read from below their cut, so that a shift can lift them over it."""

        def loosened(cuts: Selection) -> Selection:
            return replace(cuts, jet_pt=cuts.jet_pt / (1 + self.jet_scale))

        texts = [self.weight, *self.weight_variations.values()]
        needs_truth = bool(self.histograms.true_axes) or any(PREFIX in str(x) for x in texts)
        return replace(
            options,
            selection=self.model.selection and loosened(self.model.selection),
            usual_selection=loosened(Selection()),
            truth=needs_truth,
        )

    def add(self, chunk: Chunk) -> None:
        if chunk.is_first:
            self._check(chunk)
        if not len(events := chunk.events):
            return
        config = self.model.config
        columns = true_columns(events, config.num_tops, config.resonances)
        truth = Quantities(chunk.source, chunk.entries, np.arange(len(events)), columns)
        true = {a.name: truth.evaluate(a.name, "true_bins") for a in self.histograms.true_axes}
        if self.true_where is not None:
            is_fiducial = truth.holds(self.true_where, "true_where")
            true = {name: np.where(is_fiducial, values, np.nan) for name, values in true.items()}
        weight = events.weight * truth.evaluate(str(self.weight), "weight")

        for variation, shifted in self._shifted(chunk):
            weights = {variation: weight}
            if variation == NOMINAL:
                for name, factor in self.weight_variations.items():
                    weights[name] = weight * truth.evaluate(str(factor), "weight_variations")
                self.total += len(events)
                self.unweighable += int(np.sum(~np.isfinite(sum(weights.values()))))
            values = true | self._reconstructed(chunk, shifted)
            for name, own in weights.items():
                self.histograms.fill(name, values, own)

    def finished(self) -> dict[str, hist.Hist]:
        if self.unweighable:
            warn(f"{self.unweighable:,} events are left out where their weight is not finite.")
        if not self.total:
            raise InputError("The files hold no events.")
        if self.where.text is not None and not self.selected:
            raise self.where.leaves_nothing("The files", self.total)
        found = self.histograms.by_name
        causes = {
            "reconstructed": "lies in bins",
            "true": "passes true_where and lies in true_bins",
        }
        for name, cause in causes.items():
            if name in found and not found[name].sum().variance:
                raise InputError(
                    f"None of {self.total:,} events {cause} with a weight. Check the edges and the "
                    "conditions. Our columns are in GeV, and branches in the file's units."
                )
        return found

    def _check(self, chunk: Chunk) -> None:
        source = chunk.source
        if self.histograms.true_axes and len(source) and not source.has_truth:
            raise InputError(
                f"{source.path} has no true tops. For data or a background, pass true_bins={{}}."
            )
        if chunk.variation is None and self.model.has_seen(chunk.events):
            warn(
                f"{source.path}: the model was trained on some of these events, so its response "
                "to them is too sharp. Use other events, or a run in folds."
            )
        shifts = JET_SCALE if self.jet_scale else ()
        names = [NOMINAL, *shifts, *self.weight_variations, *chunk.origin.names]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise InputError(f"{source.path}: two variations are named '{repeated[0]}'. Drop one.")

    def _shifted(self, chunk: Chunk) -> Iterator[tuple[str, Events]]:
        """The chunk's own events, and for a nominal chunk those with the jet scale shifted."""
        factors = {chunk.variation or NOMINAL: 1.0}
        if chunk.variation is None and self.jet_scale:
            factors |= {name: 1 + sign * self.jet_scale for name, sign in JET_SCALE.items()}
        for name, factor in factors.items():
            events = chunk.events if factor == 1 else with_jets_scaled(chunk.events, factor)
            if self.model.selection is None and chunk.source.selection is not None:
                events = Selection().apply(events)  # the reader's usual cuts, which were loosened
            yield name, self.model.select(events)

    def _reconstructed(self, chunk: Chunk, events: Events) -> dict[str, np.ndarray]:
        predict = partial(columns_of, self.model, chunk.origin, {})
        passed = self.where.select(chunk.source, chunk.entries, events, predict, events.valid)
        self.selected += len(passed.rows)
        objects = {name: passed.events.objects[field] for name, field in OBJECT_COLUMNS.items()}
        quantities = Quantities(chunk.source, chunk.entries, passed.rows, passed.columns | objects)
        values = {}
        for axis in self.histograms.axes:
            values[axis.name] = np.full(len(events), np.nan)
            values[axis.name][passed.rows] = quantities.evaluate(axis.name, "bins")
        return values


def _axes(bins: Bins, argument: str) -> list[hist.axis.Variable]:
    example = "{'ttbar_mass': [300, 400, 500]}"
    if not isinstance(bins, Mapping) or not all(isinstance(name, str) for name in bins):
        raise InputError(f"{argument} takes names with their edges, as in {example}.")
    axes = []
    for name, given in bins.items():
        edges = np.asarray(given)
        is_list = edges.ndim == 1 and edges.dtype.kind in "iuf" and len(edges) > 1
        if not (is_list and np.all(edges[1:] > edges[:-1])):
            raise InputError(
                f"In {argument}, '{name}' needs two or more edges that increase, as in {example}. "
                f"Received: {given!r}"
            )
        axes.append(hist.axis.Variable(edges, name=name, flow=False))
    return axes


def _mirrored(bins: Bins, model: Any) -> Bins:
    """The same bins, with each column replaced by its true value."""
    nothing = Events.from_arrays({name: np.zeros((0, 1)) for name in OBJECT_COLUMNS})
    known = true_columns(nothing, model.config.num_tops, model.config.resonances)

    def true_name(word: re.Match[str]) -> str:
        return PREFIX + word[0] if PREFIX + word[0] in known else word[0]

    mirrored = {}
    for name, edges in bins.items():
        if (true := re.sub(r"\w+", true_name, name)) != name:
            mirrored[true] = edges
    if not mirrored:
        raise InputError(
            f"Nothing in bins ({', '.join(bins)}) has a true value. Check the names, or give "
            "true_bins."
        )
    return mirrored


def _inside(axes: list[hist.axis.Variable], values: Mapping[str, np.ndarray]) -> np.ndarray:
    flags = [(values[a.name] >= a.edges[0]) & (values[a.name] <= a.edges[-1]) for a in axes]
    return np.all(flags, axis=0)
