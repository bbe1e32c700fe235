"""Changes to a training batch that leave it as likely as it was. They are made in place."""

import numpy as np

from cpt_tf.batches.store import Batch
from cpt_tf.events.columns import INPUT, LABEL
from cpt_tf.events.given import REFLECTIONS, Flips
from cpt_tf.events.kinds import NO_PARENT, Kind
from cpt_tf.events.kinematics import COORDINATES
from cpt_tf.events.selection import Selection

# Charge is optional in users' files, so it is hidden in this share of the events.
CHARGE_DROPOUT = 0.3
# The PDG codes of the bosons that are their own antiparticles, and 0 for an absent one.
SELF_CONJUGATE = (0, 21, 22, 23, 25, 32, 33, 35, 36, 39)
# The `flavour` of a jet from a b quark.
BOTTOM = 5
# Indices along the last axis of the true momenta.
PT = COORDINATES.index("pt")
Y = COORDINATES.index("y")
PHI = COORDINATES.index("phi")


def mirror(batch: Batch, flips_with: Flips | None, rng: np.random.Generator) -> None:
    """Reflect each event at random in y, in φ and in charge. Covariance covers none of these.

    It also hides the objects' charges in some events.

    Args:
        flips_with: the reflections that change the sign of each of the user's inputs and labels.
            It is None if one of them has not said how it changes, and then nothing is reflected.
    """
    events = len(batch["pt"])
    signs = rng.choice(np.array([-1, 1], np.float32), size=(len(REFLECTIONS), events, 1))
    if flips_with is None:
        signs = np.abs(signs)
    y_sign, phi_sign, charge_sign = signs  # views, each `[events, 1]`
    # Protons make more t than tbar and more W+ than W-, which the model should learn.
    charge_sign[~_is_neutral(batch)] = 1

    for name, reflections in (flips_with or {}).items():
        sign = signs[np.isin(REFLECTIONS, reflections)].prod(axis=0)
        if INPUT + name in batch:
            batch[INPUT + name] = batch[INPUT + name] * sign
        if LABEL + name in batch:
            batch[LABEL + name] = batch[LABEL + name] * sign[:, 0]
    batch["y"] *= y_sign
    batch["phi"] *= phi_sign
    for name in ("tops", "resonances"):
        batch[name][..., Y] *= y_sign
        batch[name][..., PHI] *= phi_sign
    batch["daughters"][..., Y] *= y_sign[..., None]
    batch["daughters"][..., PHI] *= phi_sign[..., None]
    batch["sign"] *= charge_sign
    batch["jet_charge"] *= charge_sign
    shows_charges = rng.random((events, 1)) >= CHARGE_DROPOUT
    batch["charge"] *= charge_sign * shows_charges


def _is_neutral(batch: Batch) -> np.ndarray:
    """Whether each event's hard process is its own charge conjugate, as far as its truth says."""
    tops = np.isfinite(batch["tops"][..., PT]).sum(axis=1)
    are_tops_paired = (tops > 0) & (tops % 2 == 0) & (batch["sign"].sum(axis=1) == 0)
    are_bosons_neutral = np.isin(batch["species"], SELF_CONJUGATE).all(axis=1)
    # This finds the W of ttW in files that have no true bosons.
    charge_beside_tops = np.sum(batch["charge"] * (batch["parent"] == NO_PARENT), axis=1)
    return are_tops_paired & are_bosons_neutral & (charge_beside_tops == 0)


def retag(batch: Batch, efficiency: float, rng: np.random.Generator) -> None:
    """Draw the b-tags anew, within the tracker's reach.

    An event keeps its old tags if it had none or would get none, which preserves a preselection
    on b-tags exactly.
    """
    is_taggable = (batch["flavour"] == BOTTOM) & (np.abs(batch["y"]) <= Selection().max_abs_y)
    is_tagged = is_taggable & (rng.random(is_taggable.shape) < efficiency)
    had_tags = (batch["kind"] == Kind.BJET).any(axis=1, keepdims=True)
    gets_tags = is_tagged.any(axis=1, keepdims=True)
    new_kind = np.where(is_tagged, Kind.BJET, Kind.JET)
    is_redrawn = is_taggable & had_tags & gets_tags
    batch["kind"] = np.where(is_redrawn, new_kind, batch["kind"]).astype(np.int32)
