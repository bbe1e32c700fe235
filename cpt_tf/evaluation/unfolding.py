"""Histograms of true against reconstructed values: what an unfolding or a fit starts from."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import hist
import numpy as np

from cpt_tf.evaluation.jet_scale import with_jets_scaled
from cpt_tf.evaluation.quantities import Quantities
from cpt_tf.evaluation.unfolding_histograms import (
    NOMINAL,
    Bins,
    ResponseHistograms,
    checked_axes,
    mirrored_bins,
)
from cpt_tf.evaluation.where import OBJECT_COLUMNS, Where
from cpt_tf.events.acceptance import Acceptance, accepting, checked_cuts
from cpt_tf.events.container import Events
from cpt_tf.events.selection import Selection
from cpt_tf.io.reading.event_file import ReadOptions
from cpt_tf.io.reading.inputs import Arrays, Files, is_in_memory, locate
from cpt_tf.models.interface import Predictor
from cpt_tf.models.storage import Model, as_model
from cpt_tf.prediction.running import predict_in_file
from cpt_tf.prediction.steps import Chunk, open_inputs, read_chunks
from cpt_tf.prediction.truth import TRUE_PREFIX, true_columns
from cpt_tf.support.errors import InputError, warn

# The variations that `jet_scale` adds, each with the sign of its shift.
JET_SCALE_SIGNS = {"jet_scale_up": +1, "jet_scale_down": -1}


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
        selection: a `Selection` instead of the model's, or changes to that.
        **reading: the other options of `read_events`.

    Example:
        >>> bins = {"ttbar_mass": [300, 400, 500, np.inf], "cos_phi": [-1, 0, 1]}
        >>> found = response_histograms("ttbar.root", "ttbar-detector", bins, jet_scale=0.02)
        >>> found["response"][{"variation": "jet_scale_up"}].values().shape
        (3, 2, 3, 2)
    """
    if not 0 <= jet_scale < 1:
        raise InputError(f"jet_scale is a fraction, such as 0.02 for 2%. Received: {jet_scale}")
    axes = checked_axes(bins, "bins")
    if not axes:
        raise InputError("bins is empty. Give edges, as in {'ttbar_mass': [300, 400, 500]}.")
    options = ReadOptions.of(reading)
    inputs = files if is_in_memory(files) else locate(files)
    is_one_file = not isinstance(inputs, list) or len(inputs) == 1
    if isinstance(variations, str):
        variations = [variations]
    loaded = as_model(model)
    if true_bins is None:
        true_bins = mirrored_bins(bins, loaded)
    true_axes = checked_axes(true_bins, "true_bins")
    if true_where is not None and not true_axes:
        raise InputError("true_where selects among the true_bins, and there are none.")

    with accepting(loaded, checked_cuts(selection)):
        filler = _Filler(
            model=loaded,
            histograms=ResponseHistograms(true_axes, axes),
            where=Where(where, loaded),
            true_where=true_where,
            weight=weight,
            weight_variations=weight_variations or {},
            jet_scale=jet_scale,
        )
        options = filler.read_options(options)
        for chunk in read_chunks(open_inputs(inputs, options, variations, is_one_file=is_one_file)):
            filler.add(chunk)
    return filler.result()


@dataclass
class _Filler:
    """Takes each chunk through its variations, the model and the selections, into histograms.

    Attributes:
        events_read: the nominal events so far.
        events_selected: those that have passed `where`, in all the variations together.
        events_without_weight: the nominal events of which some weight is not finite.
    """

    model: Predictor
    histograms: ResponseHistograms
    where: Where
    true_where: str | None
    weight: str | float
    weight_variations: Mapping[str, str | float]
    jet_scale: float
    events_read: int = 0
    events_selected: int = 0
    events_without_weight: int = 0

    def read_options(self, options: ReadOptions) -> ReadOptions:
        """Jets are read from below their cut, so that a shift can lift them over it."""

        def loosened(cuts: Selection) -> Selection:
            return replace(cuts, jet_pt=cuts.jet_pt / (1 + self.jet_scale))

        weights = [self.weight, *self.weight_variations.values()]
        weights_need_truth = any(TRUE_PREFIX in str(weight) for weight in weights)
        selection = self.model.selection
        return replace(
            options,
            selection=None if selection is None else loosened(selection),
            usual_selection=loosened(Selection()),
            truth=bool(self.histograms.true_axes) or weights_need_truth,
        )

    def add(self, chunk: Chunk) -> None:
        if chunk.is_first:
            self._check_file(chunk)
        events = chunk.events
        if not len(events):
            return
        config = self.model.config
        columns = true_columns(events, config.num_tops, config.resonances)
        truth = Quantities(chunk.source, chunk.entries, np.arange(len(events)), columns)
        true_values = self._true_values(truth)
        weight = events.weight * truth.evaluate(str(self.weight), "weight")

        for variation, varied_events in self._with_jet_scales(chunk):
            weights = {variation: weight}
            if variation == NOMINAL:
                for name, factor in self.weight_variations.items():
                    weights[name] = weight * truth.evaluate(str(factor), "weight_variations")
                has_weights = np.isfinite(list(weights.values())).all(axis=0)
                self.events_read += len(events)
                self.events_without_weight += int(np.sum(~has_weights))
            values = true_values | self._reconstructed_values(chunk, varied_events)
            for name, varied_weight in weights.items():
                self.histograms.fill(name, values, varied_weight)

    def result(self) -> dict[str, hist.Hist]:
        """The histograms by name. It raises if they are empty, and says why they are."""
        if self.events_without_weight:
            warn(
                f"{self.events_without_weight:,} events are left out where their weight is not "
                "finite."
            )
        if not self.events_read:
            raise InputError("The files hold no events.")
        if self.where.text is not None and not self.events_selected:
            raise self.where.nothing_passed_error("The files", self.events_read)
        histograms = self.histograms.by_name
        requirements = {
            "reconstructed": "lies in bins",
            "true": "passes true_where and lies in true_bins",
        }
        for name, requirement in requirements.items():
            # Weights of both signs may add up to 0, but their squares cannot.
            if name in histograms and not histograms[name].sum().variance:
                raise InputError(
                    f"None of {self.events_read:,} events {requirement} with a weight. Check the "
                    "edges and the conditions. Our columns are in GeV, and branches in the file's "
                    "units."
                )
        return histograms

    def _check_file(self, first_chunk: Chunk) -> None:
        source = first_chunk.source
        if self.histograms.true_axes and len(source) and not source.has_truth:
            raise InputError(
                f"{source.path} has no true tops. For data or a background, pass true_bins={{}}."
            )
        if self.model.has_seen(first_chunk.events):
            warn(
                f"{source.path}: the model was trained on some of these events, so its response "
                "to them is too sharp. Use other events, or a run in folds."
            )
        jet_scales = JET_SCALE_SIGNS if self.jet_scale else ()
        names = [NOMINAL, *jet_scales, *self.weight_variations, *first_chunk.file.variation_names]
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"{source.path}: two variations are named '{name}'. Drop one.")

    def _with_jet_scales(self, chunk: Chunk) -> Iterator[tuple[str, Events]]:
        """The chunk's own events, and for a nominal chunk those with the jet scale shifted.

        Each comes with the name of its variation, and has passed the model's cuts on objects.
        """
        factors = {chunk.variation or NOMINAL: 1.0}
        if chunk.variation is None and self.jet_scale:
            factors |= {name: 1 + sign * self.jet_scale for name, sign in JET_SCALE_SIGNS.items()}
        for name, factor in factors.items():
            events = chunk.events if factor == 1 else with_jets_scaled(chunk.events, factor)
            if self.model.selection is None and chunk.source.selection is not None:
                events = Selection().apply(events)  # the reader's usual cuts, which were loosened
            yield name, self.model.select(events)

    def _true_values(self, truth: Quantities) -> dict[str, np.ndarray]:
        """Each event's value on each true axis, or NaN outside the fiducial region."""
        names = [axis.name for axis in self.histograms.true_axes]
        values = {name: truth.evaluate(name, "true_bins") for name in names}
        if self.true_where is None:
            return values
        is_fiducial = truth.holds(self.true_where, "true_where")
        return {name: np.where(is_fiducial, values[name], np.nan) for name in names}

    def _reconstructed_values(self, chunk: Chunk, events: Events) -> dict[str, np.ndarray]:
        """Each event's value on each reconstructed axis, or NaN if it fails `where`."""
        predict = partial(predict_in_file, self.model, chunk.file)
        passed = self.where.select(chunk.source, chunk.entries, events, predict, among=events.valid)
        self.events_selected += len(passed.rows)
        objects = {name: passed.events.objects[field] for name, field in OBJECT_COLUMNS.items()}
        quantities = Quantities(chunk.source, chunk.entries, passed.rows, passed.columns | objects)
        values = {}
        for axis in self.histograms.axes:
            values[axis.name] = np.full(len(events), np.nan)
            values[axis.name][passed.rows] = quantities.evaluate(axis.name, "bins")
        return values
