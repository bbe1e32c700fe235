"""Large-radius jets: their ungroomed pT and direction, and their soft-drop mass."""

import awkward as ak
import numpy as np

from cpt_tf.events.kinds import UNKNOWN_PARENT, Kind
from cpt_tf.events.kinematics import from_cartesian
from cpt_tf.events.selection import Selection
from cpt_tf.simulation.objects import CARTESIAN, anti_kt, visible_particles
from cpt_tf.simulation.record import Record
from cpt_tf.support.errors import require

# Soft drop's β for each radius, as in CMS and in ATLAS. Both have the same z_cut.
SOFT_DROP_BETA = {0.8: 0.0, 1.0: 1.0}
SOFT_DROP_CUT = 0.1
SECTORS = 32  # in φ
# Grooming takes time as the square of its inputs, so particles this close are joined first.
CELL = 0.1


def cluster_large_jets(record: Record, cuts: Selection, radius: float) -> ak.Array:
    """Anti-kT jets of all visible particles, leptons included, as particle flow gives them."""
    least_pt = float(cuts.thresholds[Kind.LARGE_JET])
    index = visible_particles(record, cuts.max_abs_y + radius)
    may_have_one = _most_pt(record, index, radius) >= least_pt
    index = index[may_have_one[record.event[index]]]
    sequence = anti_kt(record, index, radius)
    clustered = sequence.inclusive_jets(min_pt=least_pt)
    jets = ak.zip(from_cartesian(*(clustered[name] for name in CARTESIAN)))
    counts = ak.num(jets)
    if ak.any(counts):
        constituents = ak.flatten(sequence.constituents(min_pt=least_pt))
        jets["mass"] = ak.unflatten(_soft_drop_mass(constituents, radius), counts)
    jets = jets[abs(jets["y"]) <= cuts.max_abs_y]
    jets = jets[ak.argsort(jets["pt"], ascending=False)]
    labels = {"kind": int(Kind.LARGE_JET), "parent": UNKNOWN_PARENT}
    for name in ("kind", "parent", "charge", "flavour", "triplet"):
        jets[name] = ak.full_like(jets["pt"], labels.get(name, 0), dtype=np.int64)
    return jets


def _most_pt(record: Record, index: np.ndarray, radius: float) -> np.ndarray:
    """The most pT that each event has within a jet's width in φ, which spares most a clustering."""
    px, py = record.transverse(index)
    sector_width = 2 * np.pi / SECTORS
    sector = (np.arctan2(py, px) // sector_width).astype(int) % SECTORS
    cell = record.event[index] * SECTORS + sector
    pt_in_sectors = np.bincount(cell, np.hypot(px, py), minlength=record.size * SECTORS)
    pt_in_sectors = pt_in_sectors.reshape(record.size, SECTORS)
    sectors_in_jet = int(2 * radius / sector_width) + 2  # with a part of one at either end
    shifted = [np.roll(pt_in_sectors, shift, axis=1) for shift in range(sectors_in_jet)]
    return np.sum(shifted, axis=0).max(axis=1)


def _soft_drop_mass(constituents: ak.Array, radius: float) -> np.ndarray:
    """The groomed mass of each jet, from its `[jets, particles]` momenta."""
    fastjet = require("fastjet", "simulate")
    # Each jet is clustered again as an event of its own, in the end widely enough to be one piece.
    fine = fastjet.JetDefinition(fastjet.cambridge_algorithm, CELL)
    wide = fastjet.JetDefinition(fastjet.cambridge_algorithm, 4 * radius)
    cells = fastjet.ClusterSequence(ak.to_packed(constituents), fine).inclusive_jets()
    groomed = fastjet.ClusterSequence(cells, wide).exclusive_jets_softdrop_grooming(
        njets=1, beta=SOFT_DROP_BETA[radius], symmetry_cut=SOFT_DROP_CUT, R0=radius
    )
    return np.maximum(ak.to_numpy(groomed["msoftdrop"]), 0)
