"""One pass over the validation events, for their loss, the resolutions and the gain."""

import math

import keras
import numpy as np
import tensorflow as tf

from cpt_tf.events.classes import CLASS, area_under_curve
from cpt_tf.events.columns import LABEL
from cpt_tf.events.kinematics import COORDINATES
from cpt_tf.events.resolution import VARIABLES, errors, pair_by_delta_r, resolution
from cpt_tf.layers.objects import Objects
from cpt_tf.layers.packing import Tensor
from cpt_tf.models.base import TopModel
from cpt_tf.models.cuts import selected_batch
from cpt_tf.tasks.momenta.coordinates import coordinates
from cpt_tf.tasks.outputs import Outputs
from cpt_tf.training.history import Row

# A batch's inputs, its truth and, unless they are all 1, its weights.
LabelledBatch = tuple[dict[str, Tensor] | Tensor, ...]


class Validation:
    """Measures a model on the same batches each time, with one trace for all their shapes.

    Attributes:
        start_losses: each event's weighted loss under the starting model, if that is compared.
    """

    def __init__(self, model: TopModel, dataset: tf.data.Dataset) -> None:
        self.model = model
        self.start_losses: np.ndarray | None = None
        self._batches = list(dataset)
        self._step = tf.function(self._measure_batch, [dataset.element_spec], autograph=False)

    def measure(self, *, is_start: bool = False) -> Row:
        """Return the figures of the model as it is now.

        They are `val_loss`, and `val_sigma_pt`, `_y` and `_phi` with their mean `val_resolution`.
        Classes add `val_auc`: the mean over the classes, each against the rest. Once the start has
        been measured, `val_gain` and `val_gain_error` say how far the loss has fallen since.
        """
        batches = [tf.nest.map_structure(np.asarray, self._step(data)) for data in self._batches]
        events = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
        losses = events["weighted_loss"].astype(float)
        figures = {"val_loss": float(np.mean(events["mean_loss"], dtype=float))}
        figures |= _resolutions(batches)
        if "label" in events:
            figures["val_auc"] = _mean_auc(
                events["probabilities"], events["label"], events["weight"]
            )
        if is_start:
            self.start_losses = losses
        if self.start_losses is not None:
            # Event by event, since the loss differs far more between events than between models.
            gains = self.start_losses - losses
            figures["val_gain"] = float(gains.mean())
            figures["val_gain_error"] = float(gains.std(ddof=1) / math.sqrt(len(gains)))
        return figures

    def _measure_batch(self, data: LabelledBatch) -> dict[str, Tensor]:
        """Return what the figures are made of, with one row for each event."""
        model = self.model
        data = selected_batch(data, model.selection)
        inputs, truth, weight = keras.utils.unpack_x_y_sample_weight(data)
        size = tf.shape(truth["tops"])[0]
        weight = tf.ones([size]) if weight is None else tf.cast(weight, tf.float32)
        tensors = model(inputs, training=False)
        # The mean loss is linear in the weights, so its gradient has each event's loss.
        with tf.GradientTape(watch_accessed_variables=False) as tape:
            tape.watch(weight)
            mean_loss = model.compute_loss(inputs, truth, tensors, weight, training=False)
        losses = tape.gradient(mean_loss, weight) * tf.cast(size, tf.float32)

        outputs = Outputs(tensors, Objects.from_inputs(inputs, model.config.all_kinds))
        tops = coordinates(outputs.momenta)
        predicted = tf.stack([tops[name] for name in COORDINATES], -1)
        per_event = {
            "weight": weight,
            "mean_loss": tf.fill([size], mean_loss),
            "weighted_loss": weight * losses,
            "predicted": tf.where(outputs.present[..., None], predicted, math.nan),
            "true": truth["tops"],
        }
        if model.config.classes:
            per_event["probabilities"] = tf.nn.softmax(outputs["classes"])
            per_event["label"] = truth[LABEL + CLASS]
        return per_event


def _resolutions(batches: list[dict[str, np.ndarray]]) -> Row:
    """Pair the tops by ΔR, and return the resolutions in pT, y and φ, and their mean."""
    misses = []
    weights = []
    for batch in batches:
        events, tops, partners = pair_by_delta_r(batch["predicted"], batch["true"])
        misses.append(errors(batch["predicted"][events, partners], batch["true"][events, tops]))
        weights.append(batch["weight"][events])
    weight = np.concatenate(weights)
    widths = [resolution(of_variable, weight) for of_variable in np.concatenate(misses).T]
    figures = {f"val_sigma_{name}": width for name, width in zip(VARIABLES, widths, strict=True)}
    return figures | {"val_resolution": float(np.mean(widths))}


def _mean_auc(probabilities: np.ndarray, label: np.ndarray, weight: np.ndarray) -> float:
    """Average over the classes the area under the ROC curve of each against the rest."""
    scores = np.nan_to_num(probabilities).T
    areas = [area_under_curve(score, label == index, weight) for index, score in enumerate(scores)]
    return float(np.mean(areas))
