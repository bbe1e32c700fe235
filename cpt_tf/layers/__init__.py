"""Keras layers for sets of particles.

A set has invariant `features`, and covariant `directions` (y, cos φ, sin φ). Layers take them
ragged, `[events, None, width]`, or padded, `[events, particles, width]`, with a boolean `mask`.
"""

# ruff: noqa: E402
from cpt_tf.support import runtime

runtime.start()

from cpt_tf.layers.attention import CovariantAttention
from cpt_tf.layers.basic import MLP, Gate
from cpt_tf.layers.blocks import AttentionBlock, DirectionUpdate
from cpt_tf.layers.decoder import DecoderBlock, DecoderStart
from cpt_tf.layers.encoder import Encoder
from cpt_tf.layers.geometry import directions_of
from cpt_tf.layers.objects import Objects
from cpt_tf.layers.set2set import Set2Set

__all__ = [
    "MLP",
    "AttentionBlock",
    "CovariantAttention",
    "DecoderBlock",
    "DecoderStart",
    "DirectionUpdate",
    "Encoder",
    "Gate",
    "Objects",
    "Set2Set",
    "directions_of",
]
