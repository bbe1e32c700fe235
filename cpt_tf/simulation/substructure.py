"""What a jet's particles say about its parton: the jet's charge, and whether it is a quark's."""

from typing import NamedTuple

import awkward as ak
import numpy as np

from cpt_tf.simulation.record import Record

# The charged particles that live long enough to leave a track. Antiparticles have the other sign.
POSITIVE = (211, 321, 2212, 3222)
NEGATIVE = (11, 13, 15, 3112, 3312, 3334)
LEAST_PARTICLE_PT = 0.5  # GeV


class ChargeSum(NamedTuple):
    power: float  # κ, of each particle's share in the jet's pT
    spread: float  # its standard deviation in the jets of top pairs


CHARGE_SUMS = {
    "plain_charge": ChargeSum(0.0, 1.4),
    "jet_charge": ChargeSum(0.5, 0.44),
    "hard_charge": ChargeSum(1.0, 0.26),
}
# A jet with the usual number of particles for its pT has a quark score of one half.
USUAL_PARTICLES = 13.0
USUAL_PT = 50.0  # GeV
GROWTH_WITH_PT = 0.42  # a power
PARTICLES_WEIGHT = 3.0


def substructure(record: Record, members: ak.Array, jet_pt: ak.Array) -> dict[str, ak.Array]:
    """The charge sums and the quark score of each jet.

    A charge sum is `Σ q (pT / pT of the jet)^κ` over the jet's particles, divided by its usual
    size. A gluon radiates more than a quark, so the quark score falls with the number of particles.

    Args:
        members: `[events, jets, particles]`, as indices into the record.
        jet_pt: `[events, jets]`.
    """
    pt_of_jets = ak.to_numpy(ak.flatten(jet_pt))
    sizes = ak.to_numpy(ak.flatten(ak.num(members, axis=2)))
    jet = np.repeat(np.arange(len(pt_of_jets)), sizes)
    index = ak.to_numpy(ak.flatten(members, axis=None)).astype(np.int64)
    pt = np.hypot(record.momentum[0][index], record.momentum[1][index])

    def summed(values: np.ndarray) -> np.ndarray:
        return np.bincount(jet, values * (pt > LEAST_PARTICLE_PT), len(pt_of_jets))

    charge = _charge(record.pdg[index])
    share = pt / pt_of_jets[jet]
    found = {
        name: summed(charge * share**power) / spread
        for name, (power, spread) in CHARGE_SUMS.items()
    }
    found["quark_score"] = _quark_score(summed(np.ones(len(pt))), pt_of_jets)
    return {name: ak.unflatten(values, ak.num(jet_pt)) for name, values in found.items()}


def _charge(pdg: np.ndarray) -> np.ndarray:
    species = np.abs(pdg)
    return np.sign(pdg) * (np.isin(species, POSITIVE).astype(int) - np.isin(species, NEGATIVE))


def _quark_score(particles: np.ndarray, jet_pt: np.ndarray) -> np.ndarray:
    usual = USUAL_PARTICLES * (jet_pt / USUAL_PT) ** GROWTH_WITH_PT
    return 1 / (1 + (particles / usual) ** PARTICLES_WEIGHT)
