"""Whether an event is of the model's process at all."""

from typing import Any, NamedTuple

import tensorflow as tf

from cpt_tf.events.kinds import Kind
from cpt_tf.layers.basic import MLP, Composite, Linear, activation, as_float, joined, serializable
from cpt_tf.layers.features import are_different, scaled_pair_mass, stacked
from cpt_tf.layers.kinematics import outer
from cpt_tf.layers.objects import Objects
from cpt_tf.layers.packing import Tensor
from cpt_tf.layers.scaling import peak, scaled_object_pt
from cpt_tf.tasks.assignment.task import ASSIGNMENT
from cpt_tf.tasks.base import Columns, Scene, StandardTask
from cpt_tf.tasks.momenta.coordinates import PT
from cpt_tf.tasks.names import TaskName, standard_name
from cpt_tf.tasks.outputs import Outputs
from cpt_tf.tasks.records import MOMENTA, ROLES
from cpt_tf.tasks.settings import ModelConfig
from cpt_tf.tasks.truth import Truth

Z_MASS = 91.19
WIDTH = 32


class SignalLogit(NamedTuple):
    logit: Tensor  # [events]


SIGNAL: TaskName[SignalLogit] = standard_name("signal")


class Signal(StandardTask):
    """Gives the probability that an event is of the model's process, and not a background.

    `SignalReadout` reads it from the `Clues` that the reconstruction has left, and sends no
    gradient into those. It learns from backgrounds, in saved_models/heads.py. Training on tops
    leaves it frozen.
    """

    def __init__(self, config: ModelConfig) -> None:
        super().__init__(SIGNAL)
        self.signal_or_background = SignalReadout(name="signal_or_background")
        self.signal_or_background.trainable = False

    def call(self, scene: Scene) -> SignalLogit:
        clues = tf.nest.map_structure(tf.stop_gradient, Clues.of(scene))
        return SignalLogit(self.signal_or_background(clues))

    def loss(self, output: SignalLogit, truth: Truth) -> Tensor:
        """Nothing, but an optimiser wants a gradient if a user thaws every layer."""
        return 0 * output.logit

    def columns(self, output: SignalLogit, outputs: Outputs) -> Columns:
        return {"signal_probability": tf.sigmoid(output.logit)}


class Clues(NamedTuple):
    """What tells a background from the signal. All are invariant under boosts and rotations."""

    is_real: Tensor  # [events, objects, 1]: 0 for padding
    of_objects: Tensor  # [events, objects, features]
    of_pairs: Tensor  # [events, objects, objects, features]
    of_event: Tensor  # [events, features]

    @classmethod
    def of(cls, scene: Scene) -> "Clues":
        objects = scene.objects
        outputs = scene.outputs
        membership: Tensor = outputs[MOMENTA].membership
        in_no_top = tf.exp(membership[:, -1, :, -1:])
        log_pt = scaled_object_pt(objects.pt[..., None])
        of_objects = joined(scene.features, 2 * objects.one_hot_kind, 2 * log_pt, 2 * in_no_top)

        roles = outputs[ROLES]
        is_leptonic = tf.sigmoid(roles.leptonic_logits)[..., None]
        of_tops = tf.stack(
            [
                4 * roles.probability,
                tf.math.log(roles.probability + 0.01) / 2,
                tf.math.log(scene.momenta[..., PT] / 150 + 0.1),
            ],
            -1,
        )
        by_channel = tf.reduce_sum(joined(of_tops * is_leptonic, of_tops * (1 - is_leptonic)), 1)
        of_bosons = [4 * guide.probability for guide in outputs[ASSIGNMENT].boson_guides]
        of_pairs = joined(scene.pairs, _pair_masses(objects, scene.products))
        is_real = as_float(objects.mask)[..., None]
        return cls(is_real, of_objects, of_pairs, joined(by_channel, *of_bosons))


@serializable
class SignalReadout(Composite):
    """Sums over each object's pairs, then over the objects, and gives logits, `[events]`."""

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.of_object = Linear(WIDTH, name="of_object")
        self.of_pair = Linear(WIDTH, name="of_pair")
        self.with_partners = Linear(2 * WIDTH, name="with_partners")
        self.decision = MLP(2 * WIDTH, 1, starts_at_zero=True, name="decision")

    def call(self, clues: Clues) -> Tensor:
        objects = as_float(self.of_object(clues.of_objects))
        pairs = activation(as_float(self.of_pair(clues.of_pairs)) + objects[:, None])
        partners = tf.reduce_sum(clues.is_real[:, None] * pairs, 2) / 4
        objects = as_float(activation(self.with_partners(joined(objects, partners))))
        event = tf.reduce_sum(clues.is_real * objects, 1) / 4
        return as_float(self.decision(joined(event, clues.of_event)))[:, 0]


def _pair_masses(objects: Objects, products: Tensor) -> Tensor:
    """What a model of tops had no need to learn: the Z peak, and the mass of two b jets."""

    def both(kind: Kind) -> Tensor:
        return outer(objects.of_kind(kind))

    is_two = as_float(are_different(tf.shape(products)[1]))
    same_flavour = is_two * (both(Kind.ELECTRON) + both(Kind.MUON))
    two_tags = is_two * both(Kind.BJET)
    log_mass = scaled_pair_mass(products)
    # `peak` is centred 2% low, for jets, and its cube is about as narrow as the Z with a detector.
    on_z = peak(products, Z_MASS / 0.98)
    features = [same_flavour, same_flavour * on_z * on_z * on_z, two_tags, two_tags * log_mass]
    return 4 * stacked([*features, log_mass / 2])
