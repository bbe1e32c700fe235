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
SOFT_DROP_BETA, SOFT_DROP_CUT = {0.8: 0.0, 1.0: 1.0}, 0.1
SECTORS = 32
# Grooming takes time as the square of its inputs, so particles this close are joined first.
CELL = 0.1


def cluster_large_jets(record: Record, cuts: Selection, radius: float) -> ak.Array:
    """Of all visible particles, leptons included, as particle flow gives them."""
    least = float(cuts.thresholds[Kind.LARGE_JET])
    index = visible_particles(record, cuts.max_abs_y + radius)
    index = index[(_most_pt(record, index, radius) >= least)[record.event[index]]]
    sequence = anti_kt(record, index, radius)
    found = sequence.inclusive_jets(min_pt=least)
    jets = ak.zip(from_cartesian(*(found[name] for name in CARTESIAN)))
    if ak.any(counts := ak.num(jets)):
        constituents = ak.flatten(sequence.constituents(min_pt=least))
        jets["mass"] = ak.unflatten(_soft_drop_mass(constituents, radius), counts)
    jets = jets[abs(jets["y"]) <= cuts.max_abs_y]
    jets = jets[ak.argsort(jets["pt"], ascending=False)]
    labels = {"kind": int(Kind.LARGE_JET), "parent": UNKNOWN_PARENT}
    for name in ("kind", "parent", "charge", "flavour", "triplet"):
        jets[name] = ak.full_like(jets["pt"], labels.get(name, 0), dtype=np.int64)
    return jets


def _most_pt(record: Record, index: np.ndarray, radius: float) -> np.ndarray:
    """The most pT that each event has within a jet's width in φ, which spares most a clustering."""
    px, py = (part[index] for part in record.momentum[:2])
    step = 2 * np.pi / SECTORS
    place = record.event[index] * SECTORS + (np.arctan2(py, px) // step).astype(int) % SECTORS
    sectors = np.bincount(place, np.hypot(px, py), record.size * SECTORS).reshape(-1, SECTORS)
    shifts = range(int(2 * radius / step) + 2)
    return np.sum([np.roll(sectors, shift, 1) for shift in shifts], 0).max(1)


def _soft_drop_mass(constituents: ak.Array, radius: float) -> np.ndarray:
    fastjet = require("fastjet", "simulate")
    # Each jet is clustered again as an event of its own, in the end widely enough to be one piece.
    fine, wide = (fastjet.JetDefinition(fastjet.cambridge_algorithm, r) for r in (CELL, 4 * radius))
    cells = fastjet.ClusterSequence(ak.to_packed(constituents), fine).inclusive_jets()
    groomed = fastjet.ClusterSequence(cells, wide).exclusive_jets_softdrop_grooming(
        1, SOFT_DROP_BETA[radius], SOFT_DROP_CUT, R0=radius
    )
    return np.maximum(ak.to_numpy(groomed["msoftdrop"]), 0)
