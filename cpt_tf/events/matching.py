"""Which object stands for which of the true daughters."""

from dataclasses import replace
from typing import NamedTuple

import awkward as ak
import numpy as np

from cpt_tf.events import pdg
from cpt_tf.events.arrays import filled, lengths, padded
from cpt_tf.events.container import Events
from cpt_tf.events.kinds import (
    HADRONIC,
    JETS,
    LEPTONS,
    NO_PARENT,
    NO_ROLE,
    PADDING,
    TAU,
    UNKNOWN,
    UNKNOWN_PARENT,
    Kind,
)
from cpt_tf.events.kinematics import wrap
from cpt_tf.events.topology import DAUGHTERS, TOP, TWO_BODY, Daughter

JET_DISTANCE = 0.4
LEPTON_DISTANCE = 0.1
# How far from a daughter of each species an object of each kind may be. A tau leaves a jet or a
# lepton, some way off its own direction.
_AS_JET = dict.fromkeys(JETS, JET_DISTANCE)
_AS_LEPTON = dict.fromkeys(LEPTONS, LEPTON_DISTANCE)
REACH = {
    **dict.fromkeys((*pdg.LIGHT_QUARKS, pdg.GLUON), _AS_JET),
    **dict.fromkeys(pdg.LIGHT_LEPTONS, _AS_LEPTON),
    TAU: dict.fromkeys(JETS + LEPTONS, JET_DISTANCE),
    pdg.PHOTON: {Kind.PHOTON: LEPTON_DISTANCE},
    UNKNOWN: _AS_JET | _AS_LEPTON,
}


class _Claims(NamedTuple):
    """Each daughter claims the nearest object within its reach.

    Attributes:
        claimants: `[events, objects]`: how many daughters claim the object.
        parent, role: `[events, objects]`: those of its nearest claimant.
        is_known: `[events, 1]`: every visible daughter has a direction.
    """

    claimants: np.ndarray
    parent: np.ndarray
    role: np.ndarray
    is_known: np.ndarray


def match_daughters(events: Events, keep_parents: bool = False) -> Events:
    """Set `object_parent`, `object_role` and `object_resonance` from the true daughters.

    An object's parent is the top of its nearest claimant, and it has that daughter's role only if
    no other of the tops' daughters claims it. It is another resonance's if one daughter alone
    claims it. In an event that lacks a visible daughter's direction, unclaimed objects are unknown.
    With `keep_parents`, those that the events have stay, and a role must agree with them.
    """
    tops = events.truth
    if tops is None:
        return events
    claims = _claims(events, tops, _species_of_top_daughters(tops))
    has_tops = lengths(tops)[:, None] > 0
    unclaimed = np.where(claims.is_known & has_tops, NO_PARENT, UNKNOWN_PARENT)
    parent = np.where(claims.claimants > 0, claims.parent, unclaimed)
    role = np.where(claims.claimants == 1, claims.role, NO_ROLE)
    if keep_parents and "parent" in events.objects.fields:
        given = padded(events.objects["parent"], parent.shape[1], UNKNOWN_PARENT)
        given = np.where(given == UNKNOWN_PARENT, parent, given)
        role = np.where(given == parent, role, NO_ROLE)
        parent = given
    labels = {"parent": parent, "role": role}
    if events.resonances is not None:
        labels["resonance"] = _resonance_labels(events, events.resonances, top_claims=claims)

    objects = events.objects
    counts = events.counts
    for name, values in labels.items():
        unpadded = values[filled(counts, values.shape[1])].astype(np.int32)
        objects = ak.with_field(objects, ak.unflatten(unpadded, counts), name)
    return replace(events, objects=objects)


def has_daughters(events: Events) -> bool:
    """Whether the truth has any of the tops' daughters."""
    fields = [] if events.truth is None else events.truth.fields
    return any(f"{name}_phi" in fields for name in DAUGHTERS)


def _resonance_labels(events: Events, resonances: ak.Array, top_claims: _Claims) -> np.ndarray:
    species = {
        Daughter(name, kinds=tuple(Kind)): abs(_padded(resonances, f"{name}_pdg_id", absent=0))
        for name in TWO_BODY
    }
    claims = _claims(events, resonances, species)
    has_one_claimant = (claims.claimants == 1) & (top_claims.claimants == 0)
    unclaimed = np.where(claims.is_known, NO_PARENT, UNKNOWN_PARENT)
    return np.where(has_one_claimant, claims.parent, unclaimed)


def _species_of_top_daughters(tops: ak.Array) -> dict[Daughter, np.ndarray]:
    """Their PDG codes as `[events, tops]`, as far as the matching tells species apart."""
    any_quark = pdg.DOWN
    decay = _padded(tops, "decay", absent=UNKNOWN)
    b = np.full_like(decay, any_quark)
    down = np.select(
        [decay == HADRONIC, np.isin(decay, (TAU, UNKNOWN))], [any_quark, decay], pdg.ELECTRON
    )
    up = np.where(np.isin(decay, (HADRONIC, UNKNOWN)), any_quark, pdg.ELECTRON_NEUTRINO)
    return dict(zip(TOP.daughters, (b, down, up), strict=True))


def _claims(events: Events, parents: ak.Array, species: dict[Daughter, np.ndarray]) -> _Claims:
    """`species` has the PDG code of each of the parents' daughters, as `[events, parents]`."""
    width = events.counts.max(initial=0) + 1  # never 0, which `argmin` would refuse
    # These are `[events, 1, objects]`, and the distances `[events, parents, objects]`.
    y = padded(events.objects["y"], width, np.nan)[:, None]
    phi = padded(events.objects["phi"], width, np.nan)[:, None]
    kind = padded(events.objects["kind"], width, PADDING)[:, None]
    distances = []
    is_known = np.ones(len(events), bool)
    for daughter, codes in species.items():
        true_y = _padded(parents, f"{daughter.name}_y", absent=np.nan)
        true_phi = _padded(parents, f"{daughter.name}_phi", absent=np.nan)
        with np.errstate(invalid="ignore"):
            distance = np.hypot(y - true_y[..., None], wrap(phi - true_phi[..., None]))
        distances.append(np.where(distance < _reach(daughter, codes, kind), distance, np.inf))
        is_accounted_for = np.isfinite(true_y + true_phi) | np.isin(codes, pdg.NEUTRINOS)
        is_known &= is_accounted_for.sum(axis=1) == lengths(parents)

    # `[events, daughters, objects]`, with all of one parent's daughters before the next one's.
    daughters = len(species) * distances[0].shape[1]
    distance = np.stack(distances, axis=2).reshape(len(events), daughters, width)
    is_nearest = distance.argmin(axis=2)[..., None] == np.arange(width)
    is_claimed = is_nearest & np.isfinite(distance)
    nearest_claimant = np.where(is_claimed, distance, np.inf).argmin(axis=1)
    parent, role = np.divmod(nearest_claimant, len(species))
    return _Claims(is_claimed.sum(axis=1), parent, role, is_known[:, None])


def _reach(daughter: Daughter, species: np.ndarray, kind: np.ndarray) -> np.ndarray:
    """`[events, parents, objects]`, and 0 for an object that cannot stand for the daughter."""
    codes, rows = np.unique(species, return_inverse=True)
    table = np.zeros((len(codes), len(Kind) + 1))  # the last column is the padding's
    for row, code in enumerate(codes):
        for allowed_kind in daughter.kinds:
            table[row, allowed_kind] = REACH.get(code, {}).get(allowed_kind, 0)
    return table[rows.reshape(species.shape)[..., None], kind]


def _padded(parents: ak.Array, field: str, absent: float) -> np.ndarray:
    """A field as `[events, parents]`. If the records lack it, it is `absent` throughout."""
    width = lengths(parents).max(initial=1)
    if field not in parents.fields:
        return np.full((len(parents), width), absent)
    return padded(parents[field], width, absent)
