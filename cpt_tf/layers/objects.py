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
# A number is finite if its size is below this. Comparisons are false for NaN, and unlike IsFinite
# they exist in every runtime.
HUGE = 1e30
# An object whose numbers add up to more than this is broken.
MOST_OF_OBJECT = 1e9


class Objects(NamedTuple):
    """A batch's objects as padded tensors, finite everywhere, with no momentum in the padding.

    Attributes:
        pt, mass, charge, kind: `[events, objects]`. The kind is -1 in the padding.
        directions: `[events, objects, 3]`: y, cos φ and sin φ.
        mask: `[events, objects]`: false in the padding.
        valid: `[events]`: the event has a visible object, and no broken one.
    """

    pt: Tensor
    mass: Tensor
    charge: Tensor
    kind: Tensor
    directions: Tensor
    mask: Tensor
    valid: Tensor

    @classmethod
    def from_inputs(
        cls, inputs: Mapping[str, Tensor], kinds: Collection[Kind] = BASIC
    ) -> "Objects":
        """From ragged or padded `pt`, `y`, `phi`, `mass`, `kind` and, if known, `charge`.

        Objects of a kind that is not among `kinds` become padding.
        """
        check_form(inputs)

        def padded(name: str) -> Tensor:
            values = tf.cast(inputs[name], INPUTS[name])
            return values.to_tensor(PADDING) if isinstance(values, tf.RaggedTensor) else values

        kind, pt, y, phi, mass = map(padded, ("kind", "pt", "y", "phi", "mass"))
        charge = padded("charge") if "charge" in inputs else tf.zeros_like(pt)
        size = pt + tf.abs(y) + tf.abs(phi) + tf.abs(mass) + tf.abs(charge)
        is_sane = (pt >= 0) & (size < MOST_OF_OBJECT)
        for name, values in inputs.items():
            if name.startswith(INPUT):
                is_sane &= tf.abs(padded_floats(values)) < HUGE
        for unseen in set(Kind) - set(kinds):
            kind = tf.where(tf.equal(kind, int(unseen)), PADDING, kind)
        mask = (kind >= 0) & (kind < len(Kind)) & is_sane
        is_broken = tf.not_equal(kind, PADDING) & ~mask
        pt, y, phi, mass, charge = (tf.where(mask, x, 0.0) for x in (pt, y, phi, mass, charge))
        kind = tf.where(mask, kind, PADDING)
        has_visible = tf.reduce_sum(_is_among(kind, VISIBLE), 1) > 0
        has_broken = tf.reduce_sum(tf.cast(is_broken, tf.float32), 1) > 0
        return cls(
            pt=pt,
            mass=tf.maximum(mass, 0.0),
            charge=charge,
            kind=kind,
            directions=directions_of(y, phi),
            mask=mask,
            valid=has_visible & ~has_broken,
        )

    def of_kind(self, *kinds: Kind) -> Tensor:
        """`[events, objects]`: 1 for objects of these kinds, and 0 for others."""
        return _is_among(self.kind, kinds)

    @property
    def visible(self) -> Tensor:
        """`[events, objects]`: 1 for the objects that can be a decay product."""
        return self.of_kind(*VISIBLE)

    def counted_once(self) -> "Objects":
        """A copy for sums, in which large jets have no momentum, since other objects hold it."""
        is_counted = 1 - self.of_kind(*OVERLAPPING)
        return self._replace(pt=self.pt * is_counted, mass=self.mass * is_counted)

    @property
    def one_hot_kind(self) -> Tensor:
        """`[events, objects, basic kinds]`, all 0 in the padding."""
        table = [[code == kind for kind in BASIC] for code in (PADDING, *Kind)]
        return tf.gather(np.array(table, np.float32), self.kind - PADDING)

    @property
    def transverse_mass(self) -> Tensor:
        """`[events, objects]`: √(pT² + m²)."""
        return tf.sqrt(tf.square(self.pt) + tf.square(self.mass))


def check_form(inputs: Mapping[str, Tensor]) -> None:
    """Refuse anything but a dict with all the inputs that a model cannot do without."""
    required = set(INPUTS) - {"charge"}
    if isinstance(inputs, Mapping) and required <= set(inputs):
        return
    received = list(inputs) if isinstance(inputs, Mapping) else type(inputs).__name__
    raise ValueError(
        f"A model takes a dict of {', '.join(INPUTS)}, as Events.to_dataset gives. "
        f"Received: {received}"
    )


def padded_floats(values: Tensor) -> Tensor:
    """A ragged or padded input as `[events, objects]` in float32."""
    values = tf.cast(values, tf.float32)
    return values.to_tensor() if isinstance(values, tf.RaggedTensor) else values


def _is_among(kind: Tensor, kinds: Collection[Kind]) -> Tensor:
    return tf.gather([float(code in kinds) for code in (PADDING, *Kind)], kind - PADDING)
