"""Which object stands for which of the true daughters."""

from dataclasses import replace
from typing import NamedTuple

import awkward as ak
import numpy as np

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

JET_DISTANCE, LEPTON_DISTANCE = 0.4, 0.1
QUARK, ELECTRON, NEUTRINO, MUON, GLUON, PHOTON = 1, 11, 12, 13, 21, 22
# How far from a daughter of each species an object of each kind may be. A tau leaves a jet or a
# lepton, some way off its own direction.
_AS_JET, _AS_LEPTON = dict.fromkeys(JETS, JET_DISTANCE), dict.fromkeys(LEPTONS, LEPTON_DISTANCE)
REACH = {
    **dict.fromkeys((1, 2, 3, 4, 5, GLUON), _AS_JET),
    **dict.fromkeys((ELECTRON, MUON), _AS_LEPTON),
    TAU: dict.fromkeys(JETS + LEPTONS, JET_DISTANCE),
    PHOTON: {Kind.PHOTON: LEPTON_DISTANCE},
    UNKNOWN: _AS_JET | _AS_LEPTON,
}


class _Claims(NamedTuple):
    """Each daughter claims the nearest object within reach. Arrays are `[events, objects]`."""

    claimants: np.ndarray
    parent: np.ndarray  # of the nearest claimant
    role: np.ndarray
    is_known: np.ndarray  # [events, 1]: every visible daughter has a direction


def match_daughters(events: Events, keep_parents: bool = False) -> Events:
    """With `object_parent`, `object_role` and `object_resonance`, from the true daughters.

    An object's parent is the top of its nearest claimant, and it has that daughter's role only if
    no other of the tops' daughters claims it. It is another resonance's if one daughter alone
    claims it. In an event that lacks a visible daughter's direction, unclaimed objects are unknown.
    With `keep_parents`, those that the events have stay, and a role must agree with them.
    """
    if (tops := events.truth) is None:
        return events
    claims = _claims(events, tops, dict(zip(TOP.daughters, _top_species(tops), strict=True)))
    unclaimed = np.where(claims.is_known & (lengths(tops) > 0)[:, None], NO_PARENT, UNKNOWN_PARENT)
    parent = np.where(claims.claimants > 0, claims.parent, unclaimed)
    role = np.where(claims.claimants == 1, claims.role, NO_ROLE)
    if keep_parents and "parent" in events.objects.fields:
        given = padded(events.objects["parent"], parent.shape[1], UNKNOWN_PARENT)
        given = np.where(given == UNKNOWN_PARENT, parent, given)
        parent, role = given, np.where(given == parent, role, NO_ROLE)
    labels = {"parent": parent, "role": role}
    if (others := events.resonances) is not None:
        species = {
            Daughter(name, tuple(Kind)): abs(_padded(others, f"{name}_pdg_id", 0))
            for name in TWO_BODY
        }
        own = _claims(events, others, species)
        is_own = (own.claimants == 1) & (claims.claimants == 0)
        unclaimed = np.where(own.is_known, NO_PARENT, UNKNOWN_PARENT)
        labels["resonance"] = np.where(is_own, own.parent, unclaimed)

    objects, counts = events.objects, events.counts
    for name, values in labels.items():
        real = values[filled(counts, values.shape[1])].astype(np.int32)
        objects = ak.with_field(objects, ak.unflatten(real, counts), name)
    return replace(events, objects=objects)


def has_daughters(events: Events) -> bool:
    fields = [] if events.truth is None else events.truth.fields
    return any(f"{name}_phi" in fields for name in DAUGHTERS)


def _top_species(tops: ak.Array) -> tuple[np.ndarray, ...]:
    """Of b, down and up, as far as the matching tells species apart."""
    decay = _padded(tops, "decay", UNKNOWN)
    down = np.select([decay == HADRONIC, np.isin(decay, (TAU, UNKNOWN))], [QUARK, decay], ELECTRON)
    up = np.where(np.isin(decay, (HADRONIC, UNKNOWN)), QUARK, NEUTRINO)
    return np.full_like(decay, QUARK), down, up


def _claims(events: Events, parents: ak.Array, species: dict[Daughter, np.ndarray]) -> _Claims:
    width = events.counts.max(initial=0) + 1
    y, phi = (padded(events.objects[name], width, np.nan)[:, None] for name in ("y", "phi"))
    kind = padded(events.objects["kind"], width, PADDING)[:, None]
    distances, is_known = [], np.ones(len(events), bool)
    for daughter, codes in species.items():
        own_y, own_phi = (_padded(parents, f"{daughter.name}_{c}", np.nan) for c in ("y", "phi"))
        with np.errstate(invalid="ignore"):
            distance = np.hypot(y - own_y[..., None], wrap(phi - own_phi[..., None]))
        distances.append(np.where(distance < _reach(daughter, codes, kind), distance, np.inf))
        is_invisible = np.isin(codes, (NEUTRINO, NEUTRINO + 2, NEUTRINO + 4))
        is_known &= (np.isfinite(own_y + own_phi) | is_invisible).sum(1) == lengths(parents)
    distance = np.stack(distances, 2).reshape(len(events), len(species) * codes.shape[1], width)
    claims = (distance.argmin(2)[..., None] == np.arange(width)) & np.isfinite(distance)
    parent, role = np.divmod(np.where(claims, distance, np.inf).argmin(1), len(species))
    return _Claims(claims.sum(1), parent, role, is_known[:, None])


def _reach(daughter: Daughter, species: np.ndarray, kind: np.ndarray) -> np.ndarray:
    """`[events, parents, objects]`, and 0 for an object that cannot stand for the daughter."""
    codes, rows = np.unique(species, return_inverse=True)
    table = np.zeros((len(codes), len(Kind) + 1))  # the last column is the padding's
    for row, code in enumerate(codes):
        for own in daughter.kinds:
            table[row, own] = REACH.get(code, {}).get(own, 0)
    return table[rows.reshape(species.shape)[..., None], kind]


def _padded(parents: ak.Array, field: str, absent: float) -> np.ndarray:
    size = lengths(parents).max(initial=1)
    if field not in parents.fields:
        return np.full((len(parents), size), absent)
    return padded(parents[field], size, absent)
