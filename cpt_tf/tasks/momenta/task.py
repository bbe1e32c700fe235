"""The tops' four-momenta, and the objects that they are summed from."""

from typing import Any

import tensorflow as tf

from cpt_tf.events.kinds import NO_PARENT
from cpt_tf.events.resolution import errors
from cpt_tf.events.topology import DAUGHTERS
from cpt_tf.layers.decoder import DecoderBlock, DecoderStart
from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.assignment.guide import HINTS, Guide
from cpt_tf.tasks.assignment.task import Assigned
from cpt_tf.tasks.base import Columns, Scene, Task
from cpt_tf.tasks.large_jets import TowardsLargeJet
from cpt_tf.tasks.momenta.coordinates import coordinates
from cpt_tf.tasks.momenta.guided import GuidedBlock, GuidedStart
from cpt_tf.tasks.momenta.readout import LinearReadout, Reading, SumReadout
from cpt_tf.tasks.outputs import Outputs, Tops
from cpt_tf.tasks.settings import ModelConfig
from cpt_tf.tasks.truth import Truth


class Momenta(Task):
    """The decoder. Its tops start from the joint assignment or, as in the paper, from Set2Set."""

    record = Tops

    def __init__(self, config: ModelConfig) -> None:
        super().__init__()
        self.is_absolute, places = config.attention == "absolute", range(config.decoder_blocks)
        if config.has_decays:
            self.start = GuidedStart(config.width, name="start")
        else:
            arguments = {k: v for k, v in config.attending.items() if k != "pair_width"}
            self.start = DecoderStart(config.num_tops, **arguments, name="start")
        block = GuidedBlock if config.has_decays else DecoderBlock
        self.decoder = [block(**config.attending, name=f"decoder_{i}") for i in places]
        self.readouts = [
            SumReadout(config.mass, HINTS if config.has_decays else 0, name=f"readout_{i}")
            if config.readout == "sum"
            else LinearReadout(config.mass, name=f"readout_{i}")
            for i in places
        ]
        self.towards_large_jet = None
        if config.has_large_jets:
            self.towards_large_jet = TowardsLargeJet(
                config.width, config.mass, name="towards_large_jet"
            )

    def call(self, scene: Scene) -> Tops:
        if (assigned := scene.outputs.get(Assigned)) is not None:
            return self.guided(scene, assigned.guide)
        objects, readings, stretches = scene.objects, [], []
        tops, directions, pooled = self.start(scene.encoded, objects.directions, mask=objects.mask)
        if self.is_absolute:
            directions = tf.zeros_like(directions) + tf.constant([0.0, 1.0, 0.0])
        for block, readout in zip(self.decoder, self.readouts, strict=True):
            tops, directions, stretch = block(
                tops, directions, scene.encoded, objects.directions, context_mask=objects.mask
            )
            readings.append(readout(tops, directions, scene.encoded, objects))
            tops, directions = readings[-1].features, readings[-1].directions
            stretches.append(stretch)
        return _joined(readings, pooled, tf.add_n(stretches) / len(stretches))

    def guided(self, scene: Scene, guide: Guide) -> Tops:
        objects, readings = scene.objects, []
        tops, directions = self.start(scene.event, guide, objects)
        for block, readout in zip(self.decoder, self.readouts, strict=True):
            tops = block(tops, directions, scene.encoded, guide.hints, objects)
            readings.append(readout(tops, directions, scene.encoded, objects, guide.hints))
            tops, directions = readings[-1].features, readings[-1].directions
        if self.towards_large_jet is not None:
            readings[-1] = self.towards_large_jet(
                readings[-1], scene.features, scene.outputs.objects
            )
        return _joined(readings, scene.event)

    @staticmethod
    def loss(output: Tops, truth: Truth) -> Tensor:
        """The final, intermediate and unit-norm terms."""
        config = truth.config
        loss = truth.pairing.cost(config) / truth.count
        return loss if output.stretch is None else loss + config.unit_norm * output.stretch

    @staticmethod
    def columns(output: Tops, outputs: Outputs) -> Columns:
        columns = {f"top_{name}": x for name, x in coordinates(outputs.momenta).items()}
        if output.membership is None:
            return columns
        belongs = tf.exp(output.membership[:, -1])
        probability = belongs[..., :-1] * tf.transpose(outputs.assignable, [0, 2, 1])
        columns["object_probability"] = probability
        if outputs.get(Assigned) is None:
            columns["object_top"] = _likeliest_tops(probability, belongs[..., -1])
        return columns

    @staticmethod
    def measure(comparison: Any) -> dict[str, Any]:
        found: dict[str, Any] = {"resolution": {}, "bias": {}}
        for name, group in comparison.groups.items():
            guess = comparison.triplet if name == "intrinsic" else comparison.predicted
            for key, figures in comparison.precision(errors(guess, comparison.true), group).items():
                found[key][name] = figures
        return found | {"triplet_accuracy": comparison.mean(comparison.assigned)}


def _joined(readings: list[Reading], pooled: Tensor, stretch: Tensor | None = None) -> Tops:
    momenta = [tf.concat([r.pt[..., None], r.directions, r.mass[..., None]], -1) for r in readings]
    last = readings[-1]
    membership = None if last.membership is None else tf.stack([r.membership for r in readings], 1)
    return Tops(tf.stack(momenta, 1), stretch, membership, last.features, pooled)


def _likeliest_tops(probability: Tensor, none: Tensor) -> Tensor:
    """Without decays: each object goes to its likeliest top, or none, and each top keeps three."""
    choice, confidence = tf.argmax(probability, -1, tf.int32), tf.reduce_max(probability, -1)
    wanted = confidence > none

    places = tf.range(tf.shape(choice)[1])
    mine, theirs = confidence[:, :, None], confidence[:, None]
    ahead = (theirs > mine) | (tf.equal(theirs, mine) & (places < places[:, None]))
    rivals = ahead & wanted[:, None] & tf.equal(choice[:, :, None], choice[:, None])
    kept = wanted & (tf.reduce_sum(tf.cast(rivals, tf.int32), -1) < len(DAUGHTERS))
    return tf.where(kept, choice, NO_PARENT)
