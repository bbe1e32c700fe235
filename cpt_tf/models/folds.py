"""k models, of which each event goes to the one that never saw it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import awkward as ak
import numpy as np
import tensorflow as tf

from cpt_tf.events.columns import Declared
from cpt_tf.events.container import Events
from cpt_tf.events.selection import Selection
from cpt_tf.layers.packing import Tensor
from cpt_tf.models.base import TopModel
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
    def declared_columns(self) -> Declared:
        return self.models[0].declared_columns

    @property
    def weights(self) -> list[Any]:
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

    def _predict_columns(self, events: Events, **options: Any) -> dict[str, Any]:
        pieces = [model._predict_columns(share, **options) for model, share in self._shares(events)]
        order = np.argsort(np.argsort(events.event_number % len(self.models), kind="stable"))
        columns = {}
        for name, first in pieces[0].items():
            join = np.concatenate if isinstance(first, np.ndarray) else ak.concatenate
            columns[name] = join([piece[name] for piece in pieces])[order]
        return columns

    def columns(self, inputs: Mapping[str, Tensor], constrained: bool = False) -> dict[str, Tensor]:
        """As `TopModel.columns`, with `event_number` among the inputs. Every fold runs."""
        objects = {name: values for name, values in inputs.items() if name != "event_number"}
        pieces = [model.columns(objects, constrained) for model in self.models]
        folds = tf.cast(inputs["event_number"] % len(pieces), tf.int32)
        places = tf.stack([folds, tf.range(tf.shape(folds)[0])], -1)
        return {
            k: tf.gather_nd(tf.stack([piece[k] for piece in pieces]), places) for k in pieces[0]
        }

    def serve(self, inputs: Mapping[str, Tensor]) -> dict[str, np.ndarray]:
        """`columns`, by each fold's own graph."""
        objects = {name: values for name, values in inputs.items() if name != "event_number"}
        pieces = [model.serve(objects) for model in self.models]
        folds = np.asarray(inputs["event_number"]) % len(pieces)
        places = folds, np.arange(len(folds))
        return {name: np.stack([piece[name] for piece in pieces])[places] for name in pieces[0]}

    def warn_if_unlike(self, events: Events, name: str) -> None:
        self.models[0].warn_if_unlike(events, name)

    def warn_if_outside(self, columns: Mapping[str, Any], name: str) -> None:
        self.models[0].warn_if_outside(columns, name)

    def has_seen(self, events: Events) -> bool | None:
        answers = [model.has_seen(share) for model, share in self._shares(events)]
        if any(answers):
            return True
        return None if None in answers else False

    def _shares(self, events: Events) -> Iterator[tuple[TopModel, Events]]:
        for fold, model in enumerate(self.models):
            yield model, events[events.event_number % len(self.models) == fold]
