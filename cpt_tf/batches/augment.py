"""Changes to a training batch that leave it as likely as it was."""

import numpy as np

from cpt_tf.batches.store import Batch
from cpt_tf.events.columns import INPUT, LABEL
from cpt_tf.events.given import REFLECTIONS, Flips
from cpt_tf.events.kinds import NO_PARENT, Kind
from cpt_tf.events.selection import Selection

# Charge is optional in users' files, so a model must also do without it.
CHARGE_DROPOUT = 0.3
# The PDG codes of the bosons that are their own antiparticles, and 0 for an absent one.
SELF_CONJUGATE = (0, 21, 22, 23, 25, 32, 33, 35, 36, 39)


def mirror(batch: Batch, flips_with: Flips | None, rng: np.random.Generator) -> None:
    """Reflect each event at random in y, in φ and in charge. Covariance covers none of these.

    `flips_with` is None if some input or label has not said how it changes: nothing is reflected.
    """
    signs = rng.choice(np.array([-1, 1], np.float32), (len(REFLECTIONS), len(batch["pt"]), 1))
    if flips_with is None:
        signs = np.abs(signs)
    y, phi, charge = signs
    # Protons make more t than tbar and more W+ than W-, which the model should learn.
    charge[~_is_neutral(batch)] = 1
    for name, reflections in (flips_with or {}).items():
        sign = signs[np.isin(REFLECTIONS, reflections)].prod(0)
        for key in {INPUT + name, LABEL + name} & batch.keys():
            batch[key] = batch[key] * (sign if batch[key].ndim == 2 else sign[:, 0])
    batch["y"] *= y
    batch["phi"] *= phi
    for name in ("tops", "resonances"):
        batch[name][..., 1] *= y
        batch[name][..., 2] *= phi
    batch["daughters"][..., 1] *= y[..., None]
    batch["daughters"][..., 2] *= phi[..., None]
    batch["sign"] *= charge
    batch["jet_charge"] *= charge
    batch["charge"] *= charge * (rng.random(charge.shape) >= CHARGE_DROPOUT)


def _is_neutral(batch: Batch) -> np.ndarray:
    """Whether each event's hard process is its own charge conjugate, as far as its truth says."""
    tops = np.isfinite(batch["tops"][..., 0]).sum(1)
    are_tops_paired = (tops > 0) & (tops % 2 == 0) & (batch["sign"].sum(1) == 0)
    are_bosons_neutral = np.isin(batch["species"], SELF_CONJUGATE).all(1)
    # This finds the W of ttW in files that have no true bosons.
    charge_beside_tops = np.sum(batch["charge"] * (batch["parent"] == NO_PARENT), 1)
    return are_tops_paired & are_bosons_neutral & (charge_beside_tops == 0)


def retag(batch: Batch, efficiency: float, rng: np.random.Generator) -> None:
    """Draw the b-tags anew, within the tracker's reach.

    An event keeps its old tags if it had none or would get none, which preserves a preselection
    on b-tags exactly.
    """
    bottom = (batch["flavour"] == 5) & (np.abs(batch["y"]) <= Selection().max_abs_y)
    tagged = bottom & (rng.random(bottom.shape) < efficiency)
    redrawn = tagged.any(1, keepdims=True) & (batch["kind"] == Kind.BJET).any(1, keepdims=True)
    batch["kind"] = np.where(bottom & redrawn, tagged, batch["kind"]).astype(np.int32)
