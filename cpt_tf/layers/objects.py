"""A batch of input objects, cleaned and padded."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from cpt_tf.events.columns import INPUT, MODEL_INPUTS
from cpt_tf.events.kinds import BASIC, OVERLAPPING, PADDING, Kind
from cpt_tf.layers.geometry import directions_of
from cpt_tf.layers.packing import Tensor

INPUTS = {name: tf.as_dtype(dtype) for name, dtype in MODEL_INPUTS.items()}
VISIBLE = [kind for kind in Kind if kind not in (Kind.MET, *OVERLAPPING)]


class Objects(NamedTuple):
    """Tensors of `[events, objects]`, finite everywhere, with pT and mass zero in the padding."""

    pt: Tensor
    mass: Tensor
    charge: Tensor
    kind: Tensor
    directions: Tensor  # [events, objects, 3]
    mask: Tensor
    valid: Tensor  # [events]

    @classmethod
    def from_inputs(
        cls, inputs: Mapping[str, Tensor], kinds: Collection[Kind] = BASIC
    ) -> "Objects":
        """From ragged or padded `pt`, `y`, `phi`, `mass`, `kind` and, if known, `charge`.

        Objects of a kind that is not among `kinds` become padding.
        """
        check_form(inputs)

        def padded(name: str) -> Tensor:
            x = tf.cast(inputs[name], INPUTS[name])
            return x.to_tensor(PADDING) if isinstance(x, tf.RaggedTensor) else x

        kind, pt, y, phi, mass = map(padded, ("kind", "pt", "y", "phi", "mass"))
        charge = padded("charge") if "charge" in inputs else tf.zeros_like(pt)
        # Comparisons are false for NaN, and unlike IsFinite exist in every runtime.
        sane = (pt >= 0) & (pt + tf.abs(y) + tf.abs(phi) + tf.abs(mass) + tf.abs(charge) < 1e9)
        for values in (x for name, x in inputs.items() if name.startswith(INPUT)):
            values = values.to_tensor() if isinstance(values, tf.RaggedTensor) else values
            sane &= tf.abs(tf.cast(values, tf.float32)) < 1e30
        for unseen in set(Kind) - set(kinds):
            kind = tf.where(tf.equal(kind, int(unseen)), PADDING, kind)
        mask = (kind >= 0) & (kind < len(Kind)) & sane
        broken = tf.not_equal(kind, PADDING) & ~mask
        pt, y, phi, mass, charge = (tf.where(mask, x, 0.0) for x in (pt, y, phi, mass, charge))
        kind = tf.where(mask, kind, PADDING)
        valid = (tf.reduce_sum(_is_among(kind, VISIBLE), 1) > 0) & ~_any(broken)
        return cls(pt, tf.maximum(mass, 0.0), charge, kind, directions_of(y, phi), mask, valid)

    def of_kind(self, *kinds: Kind) -> Tensor:
        """1 for objects of these kinds and 0 for others."""
        return _is_among(self.kind, kinds)

    @property
    def visible(self) -> Tensor:
        """1 for the objects that can be a decay product."""
        return self.of_kind(*VISIBLE)

    def counted_once(self) -> "Objects":
        """For sums: those that repeat other objects' momentum have none."""
        counted = 1 - self.of_kind(*OVERLAPPING)
        return self._replace(pt=self.pt * counted, mass=self.mass * counted)

    @property
    def one_hot_kind(self) -> Tensor:
        """`[events, objects, basic kinds]`, all 0 in the padding."""
        table = np.eye(1 + len(Kind), dtype=np.float32)[:, [1 + kind for kind in BASIC]]
        return tf.gather(table, self.kind - PADDING)

    @property
    def transverse_mass(self) -> Tensor:
        return tf.sqrt(tf.square(self.pt) + tf.square(self.mass))


def check_form(inputs: Mapping[str, Tensor]) -> None:
    if not isinstance(inputs, Mapping) or set(INPUTS) - {"charge"} - set(inputs):
        received = list(inputs) if isinstance(inputs, Mapping) else type(inputs).__name__
        raise ValueError(
            f"A model takes a dict of {', '.join(INPUTS)}, as Events.to_dataset gives. "
            f"Received: {received}"
        )


def _is_among(kind: Tensor, kinds: Collection[Kind]) -> Tensor:
    return tf.gather([float(code in kinds) for code in (PADDING, *Kind)], kind - PADDING)


def _any(flags: Tensor) -> Tensor:
    return tf.reduce_sum(tf.cast(flags, tf.float32), 1) > 0
