"""The tops' four-momenta, and the objects that they are summed from."""

import tensorflow as tf

from cpt_tf.events.kinds import NO_PARENT
from cpt_tf.events.resolution import errors
from cpt_tf.events.topology import DAUGHTERS
from cpt_tf.layers.decoder import DecoderBlock, DecoderStart
from cpt_tf.layers.features import transposed
from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.assignment.guide import NUM_HINTS, Guide
from cpt_tf.tasks.assignment.task import ASSIGNMENT
from cpt_tf.tasks.base import Columns, Scene, StandardTask
from cpt_tf.tasks.comparison import Comparison, Figures
from cpt_tf.tasks.large_jets import TowardsLargeJet
from cpt_tf.tasks.momenta.coordinates import coordinates
from cpt_tf.tasks.momenta.guided import GuidedBlock, GuidedStart
from cpt_tf.tasks.momenta.readout import LinearReadout, Reading, SumReadout
from cpt_tf.tasks.outputs import Outputs
from cpt_tf.tasks.records import MOMENTA, Tops
from cpt_tf.tasks.settings import ModelConfig
from cpt_tf.tasks.truth import Truth

LABORATORY_FRAME = (0.0, 1.0, 0.0)  # the direction with y = 0 and φ = 0


class Momenta(StandardTask):
    """The decoder, which gives each top's four-momentum.

    With decays, the tops start from the joint assignment. Otherwise they start from Set2Set, as in
    the paper. In each block they attend to the objects and to each other, and a read-out then gives
    them a momentum, which is also their frame in the next block. The loss is the distance from the
    true tops (`distance.py`), of the last block and, with less weight, of the earlier ones.
    """

    def __init__(self, config: ModelConfig, name: str = MOMENTA) -> None:
        super().__init__(name)
        self.is_absolute = config.attention == "absolute"
        attention = config.attention_settings
        if config.has_decays:
            self.start = GuidedStart(config.width, name="start")
        else:
            self.start = DecoderStart(
                config.num_tops,
                heads=attention["heads"],
                uniform=attention["uniform"],
                expansion=attention["expansion"],
                name="start",
            )
        block = GuidedBlock if config.has_decays else DecoderBlock
        indices = range(config.decoder_blocks)
        self.decoder = [block(**attention, name=f"decoder_{index}") for index in indices]
        self.readouts = [_readout(config, name=f"readout_{index}") for index in indices]
        self.towards_large_jet = None
        if config.has_large_jets:
            self.towards_large_jet = TowardsLargeJet(
                config.width, config.mass, name="towards_large_jet"
            )

    def call(self, scene: Scene) -> Tops:
        if ASSIGNMENT in scene.outputs:
            return self.guided(scene, scene.outputs[ASSIGNMENT].guide)
        return self.unguided(scene)

    def guided(self, scene: Scene, guide: Guide) -> Tops:
        """Decode the tops, or the bosons, that the joint assignment has found."""
        objects = scene.objects
        hints = guide.hints.stacked()
        members = guide.members
        features, directions = self.start(scene.event, guide, objects)
        readings = []
        for block, readout in zip(self.decoder, self.readouts, strict=True):
            features = block(features, directions, scene.encoded, hints, objects)
            reading = readout(features, directions, scene.encoded, objects, hints, members)
            features = reading.features
            directions = reading.directions
            readings.append(reading)
        if self.towards_large_jet is not None:
            with_large_jets = scene.outputs.objects
            readings[-1] = self.towards_large_jet(readings[-1], scene.features, with_large_jets)
        return _all_blocks(readings, scene.event)

    def unguided(self, scene: Scene) -> Tops:
        """The paper's decoder."""
        objects = scene.objects
        context = scene.encoded
        features, directions, pooled = self.start(context, objects.directions, mask=objects.mask)
        if self.is_absolute:
            directions = tf.zeros_like(directions) + tf.constant(LABORATORY_FRAME)
        readings = []
        stretches = []
        for block, readout in zip(self.decoder, self.readouts, strict=True):
            features, directions, stretch = block(
                features, directions, context, objects.directions, context_mask=objects.mask
            )
            reading = readout(features, directions, context, objects)
            features = reading.features
            directions = reading.directions
            readings.append(reading)
            stretches.append(stretch)
        return _all_blocks(readings, pooled, stretch=tf.add_n(stretches) / len(stretches))

    def loss(self, output: Tops, truth: Truth) -> Tensor:
        """The paper's final, intermediate and unit-norm terms."""
        loss = truth.pairing.cost(truth.config) / truth.count
        if output.stretch is not None:
            loss += truth.config.unit_norm * output.stretch
        return loss

    def columns(self, output: Tops, outputs: Outputs) -> Columns:
        columns = {f"top_{name}": values for name, values in coordinates(outputs.momenta).items()}
        if output.membership is None:
            return columns
        membership = tf.exp(output.membership[:, -1])
        probability = membership[..., :-1] * transposed(outputs.assignable)
        columns["object_probability"] = probability
        if ASSIGNMENT not in outputs:  # or `Roles` writes it
            columns["object_top"] = _likeliest_tops(probability, of_none=membership[..., -1])
        return columns

    def measure(self, comparison: Comparison) -> Figures:
        """The resolution and bias in each group of tops, and how often their jets are right."""
        figures: Figures = {"resolution": {}, "bias": {}}
        for name, group in comparison.groups.items():
            estimate = comparison.triplet if name == "intrinsic" else comparison.predicted
            precision = comparison.precision(errors(estimate, comparison.true), group)
            for key, of_group in precision.items():
                figures[key][name] = of_group
        return figures | {"triplet_accuracy": comparison.mean(comparison.assigned)}


def _readout(config: ModelConfig, name: str) -> SumReadout | LinearReadout:
    if config.readout == "linear":
        return LinearReadout(config.mass, name=name)
    return SumReadout(config.mass, num_hints=NUM_HINTS if config.has_decays else 0, name=name)


def _all_blocks(readings: list[Reading], pooled: Tensor, stretch: Tensor | None = None) -> Tops:
    momenta = tf.stack([reading.momenta for reading in readings], 1)
    last = readings[-1]
    membership = None
    if last.membership is not None:
        membership = tf.stack([reading.membership for reading in readings], 1)
    return Tops(momenta, stretch, membership, last.features, pooled)


def _likeliest_tops(probability: Tensor, of_none: Tensor) -> Tensor:
    """Give each object to its likeliest top, or to none, and let each top keep its likeliest three.

    From `[events, objects, tops]` and `[events, objects]`, it gives each object's top, or -1.
    """
    top = tf.argmax(probability, -1, tf.int32)
    confidence = tf.reduce_max(probability, -1)
    is_assigned = confidence > of_none

    # [events, i, j]: the object j is a rival of i if it has the better claim to the same top.
    indices = tf.range(tf.shape(top)[1])
    of_i = confidence[:, :, None]
    of_j = confidence[:, None]
    is_ahead = (of_j > of_i) | (tf.equal(of_j, of_i) & (indices < indices[:, None]))
    is_rival = is_ahead & is_assigned[:, None] & tf.equal(top[:, :, None], top[:, None])
    num_rivals = tf.reduce_sum(tf.cast(is_rival, tf.int32), -1)
    return tf.where(is_assigned & (num_rivals < len(DAUGHTERS)), top, NO_PARENT)
