"""The kinds of object, and the codes of their labels."""

from dataclasses import dataclass
from enum import IntEnum


class Kind(IntEnum):
    """What an object is. `BJET` is a b-tagged jet, and `MET` the missing momentum."""

    JET = 0
    BJET = 1
    PHOTON = 2
    ELECTRON = 3
    MUON = 4
    MET = 5
    LARGE_JET = 6


@dataclass(frozen=True)
class Traits:
    """How a kind is read, cut and given to a model.

    Attributes:
        section: its key in a layout.
        least_pt: the field of `Selection` that cuts on it, or None if it is never cut.
        mass: in GeV, where a mass worked out from a rounded energy would be noise.
        is_basic: every model takes it. Any other is seen only by a model that has learnt it.
        overlaps: it holds momentum that other objects hold too, so it enters no sum.
    """

    section: str
    least_pt: str | None
    mass: float | None = None
    is_basic: bool = True
    overlaps: bool = False


TRAITS = {
    Kind.JET: Traits("jets", "jet_pt"),
    Kind.BJET: Traits("jets", "jet_pt"),
    Kind.PHOTON: Traits("photons", "photon_pt", mass=0.0),
    Kind.ELECTRON: Traits("electrons", "lepton_pt", mass=0.000511),
    Kind.MUON: Traits("muons", "lepton_pt", mass=0.10566),
    Kind.MET: Traits("met", None, mass=0.0),
    Kind.LARGE_JET: Traits("large_jets", "large_jet_pt", is_basic=False, overlaps=True),
}
JETS = (Kind.JET, Kind.BJET)
LEPTONS = (Kind.ELECTRON, Kind.MUON)
BASIC = tuple(kind for kind in Kind if TRAITS[kind].is_basic)
OVERLAPPING = tuple(kind for kind in Kind if TRAITS[kind].overlaps)
# The kinds that are not basic, by the name that a model's `kinds` gives them.
OPTIONAL_KINDS = {TRAITS[kind].section: kind for kind in Kind if kind not in BASIC}

# The kind of an empty entry in a padded event, and the codes of labels that name nothing.
PADDING = -1
NO_PARENT = -1
UNKNOWN_PARENT = -2
NO_ROLE = -1
UNKNOWN = -1
# `truth_decay` is one of these, or the PDG code of the electron, muon or photon.
HADRONIC = 0
TAU = 15

# Busy four-top events have about 25. Pair features grow as its square, triplets as its cube.
MAX_OBJECTS = 128
MAX_OBJECTS_BEFORE_CUTS = 512
