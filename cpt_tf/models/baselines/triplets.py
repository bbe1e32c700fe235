"""Baselines that choose three jets for each top and add them up."""

import math
from collections.abc import Mapping
from typing import Any

import tensorflow as tf

from cpt_tf.events.kinds import JETS, Kind
from cpt_tf.layers.basic import MLP, Composite, Linear, Norm, activation, as_float, serializable
from cpt_tf.layers.features import absolute_features, are_different, transposed
from cpt_tf.layers.geometry import length, unit
from cpt_tf.layers.kinematics import clipped_gap
from cpt_tf.layers.objects import Objects
from cpt_tf.layers.packing import Tensor
from cpt_tf.models.base import TopModel
from cpt_tf.tasks.model_dict import ModelDict, to_model_dict
from cpt_tf.tasks.records import MOMENTA, Tops
from cpt_tf.tasks.triplets import EXCLUDED, LINKS, TRIPLET_COSTS, Links

# -ln of the odds: a b jet goes untagged 3 times in 10, and a light one is hardly ever tagged.
UNTAGGED_B = math.log(7 / 3)
TAGGED_LIGHT = 5.0
# The χ² fit's widths start at the mass over this.
MASS_OVER_WIDTH = 10
METRIC = (-1, -1, -1, 1)  # for px, py, pz and the energy


@serializable
class TripletNetwork(TopModel):
    """The paper's baseline: an Interaction Network says which jets are linked by a top.

    A triplet costs the -ln P of its three links. The cheapest triplets, in turn, are the tops.
    """

    architecture = "triplets"

    def __init__(self, num_tops: int = 2, preset: str = "triplets", **kwargs: Any) -> None:
        super().__init__(num_tops, preset, **kwargs)
        width = self.config.width
        self.embed = MLP(width, width, name="embed")
        self.blocks = [
            Interaction(width, is_first=index == 0, name=f"block_{index}")
            for index in range(self.config.encoder_blocks)
        ]
        self.head = MLP(width, 1, name="head")

    def call(self, inputs: Mapping[str, Tensor]) -> ModelDict:
        objects = Objects.from_inputs(inputs)
        nodes = self.embed(absolute_features(objects))
        edges = None
        for block in self.blocks:
            nodes, edges = block(nodes, edges, objects.mask, is_last=block is self.blocks[-1])
        logits = as_float(self.head(edges))[..., 0]
        logits = (logits + transposed(logits)) / 2
        of_link = tf.nn.softplus(-logits)
        costs = of_link[..., None] + of_link[:, :, None] + of_link[:, None]
        links = Links(logits, as_float(_jet_pairs(objects)))
        tops = greedy_tops(costs, objects, self.config.num_tops)
        return to_model_dict({LINKS: links, MOMENTA: tops})


class Interaction(Composite):
    """Updates each edge from its two nodes, and then each node from its edges.

    Nodes are `[events, objects, width]`, and edges `[events, objects, objects, width]`. The first
    block gets no edges. After the last only the edges are read, so it leaves the nodes alone.
    """

    def __init__(self, width: int, is_first: bool, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.ends = Linear(2 * width, name="ends")
        self.own = None if is_first else Linear(width, use_bias=False, name="own")
        self.edge = Linear(width, name="edge")
        self.node = MLP(width, width, name="node")
        self.norm = Norm(name="norm")

    def call(
        self, nodes: Tensor, edges: Tensor | None, mask: Tensor, is_last: bool
    ) -> tuple[Tensor, Tensor]:
        normalised = self.norm(nodes)
        sender, receiver = tf.split(self.ends(normalised), 2, -1)
        hidden = receiver[:, :, None] + sender[:, None]
        if self.own is not None:
            hidden += self.own(edges)
        change = self.edge(activation(hidden))
        edges = change if edges is None else edges + change
        if not is_last:
            incoming = tf.reduce_sum(edges * self.cast(mask)[:, None, :, None], 2)
            nodes += self.node(tf.concat([normalised, self.norm(incoming)], -1))
        return nodes, edges


@serializable
class ChiSquare(TopModel):
    """The classical fit: χ² in the masses of a jet pair and its triplet, with b-tag penalties.

    Its four weights, the two peaks and their widths, are fitted to the true triplets.
    """

    architecture = "chi2"

    def __init__(self, num_tops: int = 2, preset: str = "chi2", **kwargs: Any) -> None:
        super().__init__(num_tops, preset, **kwargs)
        # Of the W, and of the top.
        self.shifts = self.add_weight((2,), "zeros", name="shifts", autocast=False)
        self.log_widths = self.add_weight((2,), "zeros", name="log_widths", autocast=False)

    def call(self, inputs: Mapping[str, Tensor]) -> ModelDict:
        """The costs are `[events, i, j, k]`, for the W's jets i and j and the b jet k."""
        objects = Objects.from_inputs(inputs)
        momenta = _cartesian(objects)
        pairs = momenta[:, :, None] + momenta[:, None]
        triplets = pairs[:, :, :, None] + momenta[:, None, None]
        relative_errors = (
            _mass(pairs)[..., None] / self.config.daughter_mass - 1,
            _mass(triplets) / self.config.mass - 1,
        )
        is_tagged = objects.of_kind(Kind.BJET)
        costs = TAGGED_LIGHT * (is_tagged[:, :, None, None] + is_tagged[:, None, :, None])
        costs += UNTAGGED_B * (1 - is_tagged[:, None, None])
        for index, error in enumerate(relative_errors):
            log_width = self.log_widths[index]
            pull = (MASS_OVER_WIDTH * error - self.shifts[index]) / tf.exp(log_width)
            costs += tf.square(pull) / 2 + log_width
        costs = tf.where(_jet_triplets(objects), costs, EXCLUDED)
        tops = greedy_tops(costs, objects, self.config.num_tops)
        return to_model_dict({TRIPLET_COSTS: costs, MOMENTA: tops})


def greedy_tops(costs: Tensor, objects: Objects, num_tops: int) -> Tops:
    """Add up the cheapest triplet of `[events, i, j, k]`, then that of the other jets, and so on.

    A top for which no three jets are left is NaN.
    """
    costs = tf.where(_jet_triplets(objects), tf.stop_gradient(costs), EXCLUDED)
    members = _cheapest_triplets(costs, num_tops)
    total = members @ _cartesian(objects)
    px, py, pz, energy = tf.unstack(total, 4, -1)
    parts = [length(px, py), tf.atanh(pz / (energy + 1e-6)), *unit(px, py), _mass(total)]
    momenta = tf.where(energy[..., None] > 0, tf.stack(parts, -1), math.nan)
    with_none = tf.concat([members, 1 - tf.reduce_sum(members, 1, keepdims=True)], 1)
    membership = (transposed(with_none) - 1) * EXCLUDED  # the logarithm of 1 or of 0
    return Tops(momenta[:, None], membership=membership[:, None])


def _cheapest_triplets(costs: Tensor, count: int) -> Tensor:
    """`[events, count, objects]`: 1 for the three jets of each."""
    events = tf.shape(costs)[0]
    size = tf.shape(costs)[1]
    chosen = []
    for _ in range(count):
        cells = tf.reshape(costs, [events, -1])
        best = tf.argmin(cells, 1, tf.int32)
        # A cell's index has k, j and i as its digits, in base `size`.
        jets = sum(tf.one_hot(best // size**digit % size, size) for digit in range(3))
        jets *= as_float(tf.reduce_min(cells, 1) < EXCLUDED)[:, None]
        chosen.append(jets)
        num_taken = jets[:, :, None, None] + jets[:, None, :, None] + jets[:, None, None]
        costs = tf.where(num_taken > 0, EXCLUDED, costs)
    return tf.stack(chosen, 1)


def _jet_pairs(objects: Objects) -> Tensor:
    """`[events, i, j]`: true for two different jets."""
    is_jet = objects.of_kind(*JETS) > 0
    return is_jet[:, :, None] & is_jet[:, None] & are_different(tf.shape(objects.pt)[1])


def _jet_triplets(objects: Objects) -> Tensor:
    """`[events, i, j, k]`: true for three different jets."""
    pairs = _jet_pairs(objects)
    return pairs[..., None] & pairs[:, :, None] & pairs[:, None]


def _cartesian(objects: Objects) -> Tensor:
    """`[events, objects, 4]`: px, py, pz and the energy."""
    y, cos, sin = tf.unstack(objects.directions, 3, -1)
    y = clipped_gap(y)
    pt = objects.pt
    mt = objects.transverse_mass
    return tf.stack([pt * cos, pt * sin, mt * tf.sinh(y), mt * tf.cosh(y)], -1)


def _mass(momenta: Tensor) -> Tensor:
    return tf.sqrt(tf.maximum(tf.reduce_sum(tf.square(momenta) * METRIC, -1), 0.0))
