"""What a model reconstructs: the resonances of an event, and their daughters."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from cpt_tf.events.kinds import JETS, LEPTONS, Kind
from cpt_tf.support.errors import InputError

# The loss tries every pairing of predicted and true tops: 720 at six.
MAX_TOPS = 6
# Of all other resonances together. The joint assignment's memory grows as their number cubed.
MAX_RESONANCES = 8
# Event files hold the codes as int32.
MAX_PDG_ID = 2**31 - 1


@dataclass(frozen=True)
class Daughter:
    """`kinds` are the objects that can stand for it, and `mass` is its usual one, in GeV."""

    name: str
    kinds: tuple[Kind, ...] = JETS
    mass: float = 0.3


@dataclass(frozen=True)
class Resonance:
    """`count` particles of one species and decay.

    Attributes:
        name: the prefix of its columns.
        mass: in GeV.
        daughters: a daughter's role is its index here.
        inner_mass: of three daughters, the last two come from a particle of this mass.
        opposite_signs: two of them are always a particle and its antiparticle.
    """

    name: str
    pdg_id: int
    mass: float
    daughters: tuple[Daughter, ...]
    count: int = 1
    inner_mass: float = 0.0
    opposite_signs: bool = True

    @property
    def is_pair(self) -> bool:
        """Whether they are one particle and its antiparticle."""
        return self.count == 2 and self.opposite_signs

    @property
    def roles(self) -> tuple[str, ...]:
        return tuple(daughter.name for daughter in self.daughters)


# `down` is the charged lepton or the down-type quark.
TOP = Resonance(
    "top",
    pdg_id=6,
    mass=173.0,
    daughters=(Daughter("b", mass=4.8), Daughter("down", JETS + LEPTONS), Daughter("up")),
    count=2,
    inner_mass=80.4,
)
DAUGHTERS = TOP.roles
# How events name the two daughters of any other resonance.
TWO_BODY = ("first", "second")


# For each decay of those, the objects that it leaves: two of these kinds, or one beside a neutrino.
DECAYS = {
    "jets": (JETS, 2),
    "leptons": (LEPTONS, 2),
    "photons": ((Kind.PHOTON,), 2),
    "lepton": (LEPTONS, 1),
}
# No resonance may be named as another column's prefix, or as what follows `object_` in one.
_RESERVED_NAMES = (TOP.name, *DAUGHTERS, "ttbar", "object", "sample", "class", "classes")
_RESERVED_NAMES += ("kind", "index", "role", "probability")


@dataclass(frozen=True)
class Boson:
    """`count` two-body resonances of one species, which may decay in any of the ways `decays`."""

    name: str
    pdg_id: int
    mass: float
    decays: tuple[Literal["jets", "leptons", "photons", "lepton"], ...] = ("jets",)
    count: int = 1

    def __post_init__(self) -> None:
        if self.name in _RESERVED_NAMES or not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*", self.name):
            raise InputError(
                f"'{self.name[:80]}' cannot name a resonance. Use letters and digits, and none of "
                f"{', '.join(_RESERVED_NAMES)}."
            )
        if self.pdg_id > MAX_PDG_ID:
            raise InputError(f"{self.name} has a pdg_id above {MAX_PDG_ID}. Give its PDG code.")
        is_particle = self.pdg_id > 0 and 0 < self.mass < math.inf
        if not (is_particle and self.decays and 1 <= self.count <= MAX_TOPS):
            raise InputError(
                f"{self.name} needs a positive pdg_id and mass, a decay, and a count from 1 to "
                f"{MAX_TOPS}."
            )


def check_resonance_count(bosons: Sequence[Boson]) -> None:
    """Refuse to train a model with too many resonances. A stored one opens with any number."""
    total = sum(boson.count for boson in bosons)
    if total > MAX_RESONANCES:
        raise InputError(
            f"A model can find at most {MAX_RESONANCES} resonances beside the tops, not {total}. "
            "List fewer, or lower their counts."
        )


@dataclass(frozen=True)
class Topology:
    """The tops of an event, and the two-body resonances beside them."""

    tops: Resonance = TOP
    bosons: tuple[Boson, ...] = ()


HIGGS = Boson("higgs", pdg_id=25, mass=125.0)
# By name: the number of tops, and the resonances beside them.
TOPOLOGIES: dict[str, tuple[int, tuple[Boson, ...]]] = {
    "ttbar": (2, ()),
    "ttH": (2, (HIGGS,)),
    "ttZ": (2, (Boson("z", pdg_id=23, mass=91.2, decays=("jets", "leptons")),)),
    "ttW": (2, (Boson("w", pdg_id=24, mass=80.4, decays=("jets", "lepton")),)),
    "tH": (1, (HIGGS,)),
    "t": (1, ()),
    "tttt": (4, ()),
}
