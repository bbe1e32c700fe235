"""What a single model and a set of folds have in common. No TensorFlow."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import awkward as ak
import numpy as np

from cpt_tf.batches.by_length import to_top_vectors
from cpt_tf.events.arrays import flat
from cpt_tf.events.columns import PREDICTION_COLUMNS, Declared
from cpt_tf.events.container import Events
from cpt_tf.events.kinds import Kind
from cpt_tf.events.selection import Selection
from cpt_tf.events.symptoms import warn_if_broken
from cpt_tf.io.reading.inputs import as_events
from cpt_tf.support.errors import InputError
from cpt_tf.tasks.calibration import Calibration
from cpt_tf.tasks.settings import ModelConfig

if TYPE_CHECKING:
    from cpt_tf.tasks.base import Task

MAX_SAMPLES = 10_000


class Predictor:
    config: ModelConfig
    selection: Selection | None
    calibration: Calibration | None = None

    @property
    def predicts_decays(self) -> bool:
        return False

    @property
    def added_tasks(self) -> list[Task]:
        """Its tasks beside the standard ones."""
        return []

    @property
    def declared_columns(self) -> Declared:
        """The shape, type and unit of each column that it may write."""
        return Declared(PREDICTION_COLUMNS)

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
    ) -> dict[str, Any]:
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
        columns = self._predict_columns(
            events, eager=eager, samples=samples, seed=seed, constrained=constrained
        )
        if warn:
            self.warn_if_unlike(events, "These events")
            self.warn_if_outside(columns, "These events")
            warn_if_broken(self.select(events), columns, "These events")
        return columns

    def _predict_columns(
        self, events: Events, *, eager: bool, samples: int, seed: int, constrained: bool
    ) -> dict[str, Any]:
        """`predict_columns`, without its checks and warnings."""
        raise NotImplementedError

    def warn_if_unlike(self, events: Events, name: str) -> None:
        """Warn if events are far from the training events."""
        raise NotImplementedError

    def warn_if_outside(self, columns: Mapping[str, Any], name: str) -> None:
        """Warn if these predictions lie outside the prior that the training events gave it."""
        raise NotImplementedError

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
        """Events as this model sees them. Objects keep their former place as `index`."""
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
