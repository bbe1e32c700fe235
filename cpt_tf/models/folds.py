"""The models of a run in folds. Each event is predicted by the one that never saw it."""

from collections.abc import Mapping, Sequence
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from cpt_tf.events.columns import DeclaredColumns
from cpt_tf.events.container import Events
from cpt_tf.events.provenance import Provenance
from cpt_tf.events.selection import Selection
from cpt_tf.layers.packing import Tensor
from cpt_tf.models.base import TopModel
from cpt_tf.models.fold_order import PredictedColumns, in_events_order, seen_by_any, shares_of
from cpt_tf.models.interface import Predictor
from cpt_tf.tasks.base import Task
from cpt_tf.tasks.calibration import Calibration


class Folds(Predictor):
    """`models[i]` predicts the events whose number modulo `len(models)` is i."""

    def __init__(self, models: Sequence[TopModel]) -> None:
        self.models = list(models)
        self.config = models[0].config

    @property
    def selection(self) -> Selection | None:
        return self.models[0].selection

    @selection.setter
    def selection(self, selection: Selection | None) -> None:
        for model in self.models:
            model.selection = selection

    @property
    def calibration(self) -> Calibration | None:
        return self.models[0].calibration

    @calibration.setter
    def calibration(self, calibration: Calibration | None) -> None:
        for model in self.models:
            model.calibration = calibration

    @property
    def declared_columns(self) -> DeclaredColumns:
        return self.models[0].declared_columns

    @property
    def weights(self) -> list[keras.Variable]:
        return [weight for model in self.models for weight in model.weights]

    @property
    def predicts_decays(self) -> bool:
        return self.models[0].predicts_decays

    @property
    def added_tasks(self) -> list[Task]:
        return self.models[0].added_tasks

    @property
    def signature(self) -> dict[str, tf.TensorSpec]:
        number = tf.TensorSpec([None], tf.int64, "event_number")
        return self.models[0].signature | {"event_number": number}

    def predict_selected(self, events: Events, **options: Any) -> PredictedColumns:
        pieces = []
        for model, share in self._models_and_shares(events):
            if model.selection != self.selection:  # `load_model` has warned of such folds
                share = model.select(share)
            pieces.append(model.predict_selected(share, **options))
        return in_events_order(pieces, events)

    def columns(self, inputs: Mapping[str, Tensor], constrained: bool = False) -> dict[str, Tensor]:
        """As `TopModel.columns`, with `event_number` among the inputs. Every fold runs."""
        pieces = [model.columns(_of_objects(inputs), constrained) for model in self.models]
        folds = tf.cast(inputs["event_number"] % len(pieces), tf.int32)
        fold_and_row = tf.stack([folds, tf.range(tf.shape(folds)[0])], -1)
        return {
            name: tf.gather_nd(tf.stack([piece[name] for piece in pieces]), fold_and_row)
            for name in pieces[0]
        }

    def serve(self, inputs: Mapping[str, Tensor]) -> dict[str, np.ndarray]:
        """`columns`, by each fold's own graph."""
        pieces = [model.serve(_of_objects(inputs)) for model in self.models]
        folds = np.asarray(inputs["event_number"]) % len(pieces)
        rows = np.arange(len(folds))
        return {
            name: np.stack([piece[name] for piece in pieces])[folds, rows] for name in pieces[0]
        }

    def has_seen(self, events: Events) -> bool | None:
        shares = self._models_and_shares(events)
        return seen_by_any([model.has_seen(share) for model, share in shares])

    def _usual_provenance(self) -> Provenance | None:
        return self.models[0].provenance

    def _models_and_shares(self, events: Events) -> list[tuple[TopModel, Events]]:
        return list(zip(self.models, shares_of(events, len(self.models)), strict=True))


def _of_objects(inputs: Mapping[str, Tensor]) -> dict[str, Tensor]:
    return {name: values for name, values in inputs.items() if name != "event_number"}
