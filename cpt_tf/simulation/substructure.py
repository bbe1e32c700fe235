"""What a jet's particles say about its parton: the jet's charge, and whether it is a quark's."""

from typing import NamedTuple

import awkward as ak
import numpy as np

from cpt_tf.events.arrays import flat
from cpt_tf.events.pdg import GLUON, LIGHT_QUARKS
from cpt_tf.simulation.record import Record

# The charged particles that live long enough to leave a track. Antiparticles have the other sign.
POSITIVE = (211, 321, 2212, 3222)
NEGATIVE = (11, 13, 15, 3112, 3312, 3334)
LEAST_PARTICLE_PT = 0.5  # GeV


class ChargeSum(NamedTuple):
    power: float  # κ, of each particle's share in the jet's pT
    spread: float  # its standard deviation in the jets of top pairs


CHARGE_SUMS = {
    "plain_charge": ChargeSum(power=0.0, spread=1.4),
    "jet_charge": ChargeSum(power=0.5, spread=0.44),
    "hard_charge": ChargeSum(power=1.0, spread=0.26),
}
# A jet with the usual number of particles for its pT has a quark score of one half.
USUAL_PARTICLES = 13.0
USUAL_PT = 50.0  # GeV
GROWTH_WITH_PT = 0.42  # a power
STEEPNESS = 3.0  # the odds of a quark fall with this power of the number of particles


def substructure(record: Record, members: ak.Array, jet_pt: ak.Array) -> dict[str, ak.Array]:
    """The charge sums and the quark score of each jet.

    A charge sum is `Σ q (pT / pT of the jet)^κ` over the jet's particles, divided by its usual
    size. A gluon radiates more than a quark, so the quark score falls with the number of particles.
    Partons leave no tracks, so all are 0, for "not known", in an event that is not hadronised.

    Args:
        members: `[events, jets, particles]`, as indices into the record.
        jet_pt: `[events, jets]`.
    """
    pt_of_jets = flat(jet_pt)
    # The index in the record, and the jet, of each particle.
    index = ak.to_numpy(ak.flatten(members, axis=None)).astype(np.int64)
    jet = np.repeat(np.arange(len(pt_of_jets)), flat(ak.num(members, axis=2)))
    pt = record.pt(index)

    def sum_in_jets(values: np.ndarray) -> np.ndarray:
        return np.bincount(jet, values * (pt > LEAST_PARTICLE_PT), minlength=len(pt_of_jets))

    charge = _charge(record.pdg[index])
    share = pt / pt_of_jets[jet]
    columns = {
        name: sum_in_jets(charge * share**power) / spread
        for name, (power, spread) in CHARGE_SUMS.items()
    }
    columns["quark_score"] = _quark_score(sum_in_jets(np.ones(len(pt))), pt_of_jets)
    is_parton = np.isin(np.abs(record.pdg[index]), (*LIGHT_QUARKS, GLUON))
    event_of_jet = np.repeat(np.arange(len(jet_pt)), ak.num(jet_pt))
    is_known = ~np.isin(event_of_jet, event_of_jet[jet[is_parton]])
    return {
        name: ak.unflatten(np.where(is_known, values, 0), ak.num(jet_pt))
        for name, values in columns.items()
    }


def _charge(pdg: np.ndarray) -> np.ndarray:
    species = np.abs(pdg)
    return np.sign(pdg) * (np.isin(species, POSITIVE).astype(int) - np.isin(species, NEGATIVE))


def _quark_score(particles: np.ndarray, jet_pt: np.ndarray) -> np.ndarray:
    usual = USUAL_PARTICLES * (jet_pt / USUAL_PT) ** GROWTH_WITH_PT
    return 1 / (1 + (particles / usual) ** STEEPNESS)
