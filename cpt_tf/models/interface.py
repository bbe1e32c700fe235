"""What a single model, a set of folds and an export have in common. No TensorFlow."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import awkward as ak
import numpy as np

from cpt_tf.batches.by_length import to_top_vectors
from cpt_tf.events.arrays import flat
from cpt_tf.events.columns import PREDICTION_COLUMNS, DeclaredColumns
from cpt_tf.events.container import Events
from cpt_tf.events.kinds import Kind
from cpt_tf.events.provenance import Provenance
from cpt_tf.events.selection import Selection
from cpt_tf.events.symptoms import warn_if_broken
from cpt_tf.io.reading.inputs import as_events
from cpt_tf.models.fold_order import PredictedColumns
from cpt_tf.support.errors import InputError
from cpt_tf.tasks.calibration import Calibration
from cpt_tf.tasks.settings import ModelConfig

if TYPE_CHECKING:
    from cpt_tf.tasks.base import Task

MAX_SAMPLES = 10_000


class Predictor:
    """Anything that predicts tops. A subclass defines `predict_selected`."""

    config: ModelConfig
    selection: Selection | None
    calibration: Calibration | None = None

    @property
    def predicts_decays(self) -> bool:
        return False

    @property
    def added_tasks(self) -> list[Task]:
        """Its tasks beside the standard ones: the resonances, the classifier and the user's own."""
        return []

    @property
    def declared_columns(self) -> DeclaredColumns:
        """The shape, type and unit of each column that it may write."""
        return DeclaredColumns(PREDICTION_COLUMNS)

    @property
    def optional_inputs(self) -> tuple[str, ...]:
        """What it takes beside its signature, if it is given."""
        return self.config.optional_inputs

    def predict_columns(
        self,
        events: Events,
        *,
        eager: bool = False,
        samples: int = 0,
        seed: int = 0,
        constrained: bool = False,
        warn: bool = True,
    ) -> PredictedColumns:
        """The columns that `cpt-tf predict` writes, one row for each event.

        Args:
            eager: skip the seconds that tracing takes, and be several times slower.
            samples: add this many joint draws from the posterior, as `sample_ttbar_mass` and so
                on: `[events, samples]`, or `[events, samples, tops]`.
            seed: an event's draws depend on it, and on that event's objects alone.
            constrained: give the estimates as one physical event, as a kinematic fit does.
            warn: if the events are unlike the training events, or look broken.
        """
        check_samples(self, samples)
        check_constrained(self, constrained)
        self.check_inputs(events)
        selected = self.select(events)
        columns = self.predict_selected(
            selected, eager=eager, samples=samples, seed=seed, constrained=constrained
        )
        if warn:
            self._warn_if_selected_unlike(selected, "These events")
            self.warn_if_outside(columns, "These events")
            warn_if_broken(selected, columns, "These events")
        return columns

    def predict_selected(
        self,
        events: Events,
        *,
        eager: bool = False,
        samples: int = 0,
        seed: int = 0,
        constrained: bool = False,
        draw_signs: bool = True,
    ) -> PredictedColumns:
        """`predict_columns` for events that `select` has given, without its checks and warnings.

        Without `draw_signs`, each draw has its tops in the order of the estimates.
        """
        raise NotImplementedError

    def warn_if_unlike(self, events: Events, name: str) -> None:
        """Warn if these events are far from the training events. `name` begins the warning."""
        self._warn_if_selected_unlike(self.select(events), name)

    def _warn_if_selected_unlike(self, selected: Events, name: str) -> None:
        provenance = self._usual_provenance()
        if provenance is not None:
            provenance.compare(selected, name)

    def warn_if_outside(self, columns: Mapping[str, Any], name: str) -> None:
        """Warn if these predictions lie outside the prior that the training events gave it."""
        provenance = self._usual_provenance()
        if provenance is None or "ttbar_mass" not in columns:
            return
        if self.config.mass_range:
            advice = "Fine-tune it on such events."
        else:
            advice = "The model ttbar-wide assumes less."
        provenance.compare_masses(columns["ttbar_mass"], name, advice)

    def _usual_provenance(self) -> Provenance | None:
        """What was noted of the training events. Of several folds, the first speaks for all."""
        return None

    def has_seen(self, events: Events) -> bool | None:
        """Whether any of these events was trained on. None if nobody noted the training events."""
        raise NotImplementedError

    def reconstruct(
        self, events: Events | Mapping[str, Any] | ak.Array, *, constrained: bool = False
    ) -> ak.Array:
        """The tops of each event, `[events, tops]`, with `vector`'s behaviour.

        Use `.pt`, `.rapidity`, `.phi` and `.mass`; to `vector`, `.y` is p_y. Models with
        uncertainties add `.pt_sigma`, `.y_sigma` and `.phi_sigma`. Invalid events give NaN.
        Models with decays add `.sign`, the probabilities, and the momenta `.b`, `.down` and `.up`.
        With `constrained`, those add up to their top, and the W has its mass.
        """
        events = as_events(events, self.selection)
        return to_top_vectors(self.predict_columns(events, constrained=constrained))

    def check_inputs(self, events: Events) -> None:
        missing = sorted(set(self.config.inputs) - set(events.input_names))
        if missing and len(events):
            raise InputError(
                f"The model needs the input '{missing[0]}', which these events lack. Name it under "
                f"'inputs' in a --layout, or add the column object_input_{missing[0]}."
            )

    def select(self, events: Events) -> Events:
        """Events as this model sees them. Each object's `index` still points into the input."""
        events = events.indexed()
        if events.count(*(set(Kind) - set(self.config.all_kinds))).any():
            is_known = np.isin(flat(events.objects["kind"]), self.config.all_kinds)
            events = events.keep_objects(ak.unflatten(is_known, events.counts))
        return events if self.selection is None else self.selection.apply(events)


def check_samples(model: Predictor, samples: int) -> None:
    if not 0 <= samples <= MAX_SAMPLES:
        raise InputError(f"--samples must be from 0 to {MAX_SAMPLES:,}, not {samples}.")
    if samples and not model.predicts_decays:
        raise InputError("This model has no posterior. Drop --samples, or use a model with decays.")


def check_constrained(model: Predictor, constrained: bool) -> None:
    if constrained and not model.predicts_decays:
        raise InputError(
            "This model predicts no daughters to constrain. Drop --constrained, or use a model "
            "with decays."
        )
