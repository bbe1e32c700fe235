"""What a model reconstructs: the resonances of an event, and their daughters."""

from dataclasses import dataclass

from cpt_tf.events.kinds import JETS, LEPTONS, Kind

# The loss tries every pairing of predicted and true tops: 720 at six.
MAX_TOPS = 6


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
        daughters: a daughter's role is its place here.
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


@dataclass(frozen=True)
class Topology:
    """The tops of an event, and the two-body resonances beside them."""

    tops: Resonance = TOP
    others: tuple[Resonance, ...] = ()
