"""Baselines that choose three jets for each top and add them up."""

import math
from collections.abc import Mapping
from typing import Any

import tensorflow as tf

from cpt_tf.events.kinds import Kind
from cpt_tf.layers.basic import MLP, Composite, Linear, Norm, activation, serializable
from cpt_tf.layers.features import absolute_features
from cpt_tf.layers.geometry import length, unit
from cpt_tf.layers.objects import Objects
from cpt_tf.layers.packing import Tensor
from cpt_tf.models.base import TopModel
from cpt_tf.tasks.triplets import EXCLUDED, Links, Triplets

# -ln of the odds: a b jet goes untagged 3 times in 10, and a light one is hardly ever tagged.
UNTAGGED_B, TAGGED_LIGHT = math.log(7 / 3), 5.0


@serializable
class TripletNetwork(TopModel):
    """The paper's baseline: an Interaction Network says which jets are linked by a top."""

    architecture = "triplets"

    def __init__(self, num_tops: int = 2, preset: str = "triplets", **kwargs: Any) -> None:
        super().__init__(num_tops, preset, **kwargs)
        width, depth = self.config.width, self.config.encoder_blocks
        self.embed = MLP(width, width, name="embed")
        self.blocks = [Interaction(width, i == 0, name=f"block_{i}") for i in range(depth)]
        self.head = MLP(width, 1, name="head")

    def call(self, inputs: Mapping[str, Tensor]) -> dict[str, Tensor]:
        objects = Objects.from_inputs(inputs)
        nodes, edges = self.embed(absolute_features(objects)), None
        for place, block in enumerate(self.blocks, 1):
            nodes, edges = block(nodes, edges, objects.mask, last=place == len(self.blocks))
        links = tf.cast(self.head(edges), tf.float32)[..., 0]
        links = (links + tf.transpose(links, [0, 2, 1])) / 2
        doubt = tf.nn.softplus(-links)
        costs = doubt[..., None] + doubt[:, :, None] + doubt[:, None]
        outputs = {"links": Links(links, tf.cast(_jet_pairs(objects), tf.float32))}
        return outputs | greedy_tops(costs, objects, self.config.num_tops)


class Interaction(Composite):
    """Each edge is updated from its two nodes, and each node from its edges."""

    def __init__(self, width: int, first: bool, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.ends = Linear(2 * width, name="ends")
        self.own = None if first else Linear(width, use_bias=False, name="own")
        self.edge, self.node = Linear(width, name="edge"), MLP(width, width, name="node")
        self.norm = Norm(name="norm")

    def call(
        self, nodes: Tensor, edges: Tensor | None, mask: Tensor, last: bool
    ) -> tuple[Tensor, Tensor]:
        normed = self.norm(nodes)
        sender, receiver = tf.split(self.ends(normed), 2, -1)
        hidden = receiver[:, :, None] + sender[:, None]
        change = self.edge(activation(hidden if self.own is None else hidden + self.own(edges)))
        edges = change if edges is None else edges + change
        if not last:
            incoming = tf.reduce_sum(edges * self.cast(mask)[:, None, :, None], 2)
            nodes += self.node(tf.concat([normed, self.norm(incoming)], -1))
        return nodes, edges


@serializable
class ChiSquare(TopModel):
    """The classical fit: χ² in the masses of a jet pair and its triplet, with b-tag penalties.

    Its four weights, the two peaks and their widths, are fitted to the true triplets.
    """

    architecture = "chi2"

    def __init__(self, num_tops: int = 2, preset: str = "chi2", **kwargs: Any) -> None:
        super().__init__(num_tops, preset, **kwargs)
        self.shifts = self.add_weight((2,), "zeros", name="shifts", autocast=False)
        self.log_widths = self.add_weight((2,), "zeros", name="log_widths", autocast=False)

    def call(self, inputs: Mapping[str, Tensor]) -> dict[str, Tensor]:
        objects = Objects.from_inputs(inputs)
        momenta = _cartesian(objects)
        pairs = momenta[:, :, None] + momenta[:, None]
        pulls = (
            _mass(pairs)[..., None] / self.config.daughter_mass - 1,
            _mass(pairs[:, :, :, None] + momenta[:, None, None]) / self.config.mass - 1,
        )
        tagged = objects.of_kind(Kind.BJET)
        costs = TAGGED_LIGHT * (tagged[:, :, None, None] + tagged[:, None, :, None])
        costs += UNTAGGED_B * (1 - tagged[:, None, None])
        for place, pull in enumerate(pulls):  # both widths start at 10% of the mass
            width = self.log_widths[place]
            costs += tf.square((10 * pull - self.shifts[place]) / tf.exp(width)) / 2 + width
        costs = tf.where(_jet_triplets(objects), costs, EXCLUDED)
        return {"triplets": Triplets(costs)} | greedy_tops(costs, objects, self.config.num_tops)


def greedy_tops(costs: Tensor, objects: Objects, num_tops: int) -> dict[str, Tensor]:
    """The cheapest triplet of `[events, i, j, k]`, then the cheapest of the other jets, and so on.

    A top for which no three jets are left is NaN.
    """
    costs = tf.where(_jet_triplets(objects), tf.stop_gradient(costs), EXCLUDED)
    events, size = tf.shape(costs)[0], tf.shape(costs)[1]
    chosen = []
    for _ in range(num_tops):
        flat = tf.reshape(costs, [events, -1])
        best = tf.argmin(flat, 1, tf.int32)
        jets = sum(tf.one_hot(best // size**axis % size, size) for axis in range(3))
        chosen.append(
            jets := jets * tf.cast(tf.reduce_min(flat, 1) < EXCLUDED, tf.float32)[:, None]
        )
        taken = jets[:, :, None, None] + jets[:, None, :, None] + jets[:, None, None]
        costs = tf.where(taken > 0, EXCLUDED, costs)
    members = tf.stack(chosen, 1)
    total = members @ _cartesian(objects)
    px, py, pz, energy = tf.unstack(total, 4, -1)
    parts = [length(px, py), tf.atanh(pz / (energy + 1e-6)), *unit(px, py), _mass(total)]
    momenta = tf.where(energy[..., None] > 0, tf.stack(parts, -1), math.nan)
    members = tf.concat([members, 1 - tf.reduce_sum(members, 1, keepdims=True)], 1)
    membership = (tf.transpose(members, [0, 2, 1]) - 1) * EXCLUDED
    return {"momenta": momenta[:, None], "membership": membership[:, None]}


def _jet_pairs(objects: Objects) -> Tensor:
    jet, places = objects.of_kind(Kind.JET, Kind.BJET) > 0, tf.range(tf.shape(objects.pt)[1])
    return jet[:, :, None] & jet[:, None] & tf.not_equal(places[:, None], places)


def _jet_triplets(objects: Objects) -> Tensor:
    pairs = _jet_pairs(objects)
    return pairs[..., None] & pairs[:, :, None] & pairs[:, None]


def _cartesian(objects: Objects) -> Tensor:
    y, cos, sin = tf.unstack(objects.directions, 3, -1)
    pt, mt, y = objects.pt, objects.transverse_mass, tf.clip_by_value(y, -10.0, 10.0)
    return tf.stack([pt * cos, pt * sin, mt * tf.sinh(y), mt * tf.cosh(y)], -1)


def _mass(momenta: Tensor) -> Tensor:
    return tf.sqrt(tf.maximum(tf.reduce_sum(tf.square(momenta) * [-1, -1, -1, 1], -1), 0.0))
