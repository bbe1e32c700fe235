"""A layout: where a family of files keeps its objects. docs/layouts.md describes the YAML."""

import re
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path
from typing import Literal

from cpt_tf.events.columns import INPUT_NAME, JET_INPUTS
from cpt_tf.events.kinds import TRAITS, Kind
from cpt_tf.support.atomic import PathLike
from cpt_tf.support.errors import InputError, suggest
from cpt_tf.support.schema import parse, updated
from cpt_tf.support.yaml_files import read_yaml

# Expressions to try in turn: the first whose branches are all in the file is used.
Choices = tuple[str, ...]
# The keys that hold objects, each with its kind.
SECTIONS = {TRAITS[kind].section: kind for kind in Kind if kind is not Kind.BJET}
_NAME = re.compile(r"\{([^{}]*)\}")


@dataclass(frozen=True)
class Tagger:
    """A jet is b-tagged if its score is above the threshold. A `flag` may only be 0 or 1.

    `working_points` has, by b efficiency, a score to exceed or a condition to meet.
    `era` is the period of data taking for which the thresholds hold.
    """

    score: Choices
    threshold: float = 0.5
    source: str = ""
    flag: bool = False
    working_points: dict[str, Choices] = field(default_factory=dict)
    era: str = ""

    def __post_init__(self) -> None:
        for efficiency in self.working_points:
            if not re.fullmatch(r"0?\.\d*[1-9]\d*", efficiency, re.ASCII):
                raise InputError(
                    f"in 'working_points', '{efficiency[:80]}' is no b efficiency between 0 and 1. "
                    "Write each as in {0.7: 0.82}, with the score to exceed second."
                )


@dataclass(frozen=True)
class Notice:
    """A warning for files in which an object meets a condition, `unless` they have a branch."""

    when: Choices
    text: str
    unless: Choices = ()


@dataclass(frozen=True)
class Part:
    """A part of a layout, with the files that it applies to."""

    prefix: Choices = ("",)
    only_with: Choices = ()
    only_without: Choices = ()
    optional: bool = False


@dataclass(frozen=True)
class Collection(Part):
    pt: Choices = ()
    eta: Choices = ()
    y: Choices = ()
    phi: Choices = ()
    sin_phi: Choices = ()
    cos_phi: Choices = ()
    px: Choices = ()
    py: Choices = ()
    pz: Choices = ()
    mass: Choices = ()
    energy: Choices = ()
    charge: Choices = ()
    btag: tuple[Tagger, ...] = ()
    btag_names: tuple[str, ...] = ()
    cuts: tuple[Choices, ...] = ()
    cuts_if_present: tuple[Choices, ...] = ()
    notices: tuple[Notice, ...] = ()


@dataclass(frozen=True)
class Jets(Collection):
    """Small-radius jets, with what a file may know of them beside their momenta and b-tags."""

    charm_score: Choices = ()
    quark_score: Choices = ()
    jet_charge: Choices = ()


@dataclass(frozen=True)
class Particles(Collection):
    """True particles. With links between them, they are a generator's record.

    With `first_filled`, an event in which one prefix holds a placeholder takes the next.
    """

    first_filled: bool = False
    pdg_id: Choices = ()
    mother: Choices = ()
    first_daughter: Choices = ()
    last_daughter: Choices = ()


@dataclass(frozen=True)
class Tops(Particles):
    """Their daughters are named, or linked to them, or in the records called `products`."""

    sign: Choices = ()
    last_copy: tuple[str, ...] = ()
    b: Particles | None = None
    down: Particles | None = None
    up: Particles | None = None
    products: tuple[Particles, ...] = ()


@dataclass(frozen=True)
class Bosons(Particles):
    """Those that come from no top. Their daughters are named, or linked to them."""

    first: Particles | None = None
    second: Particles | None = None


@dataclass(frozen=True)
class JetIndices(Part):
    """One top's daughters, as places among the jets and, for `lepton`, among the leptons.

    With `pdg_id` it is another resonance, whose daughters are `first` and `second`.
    """

    b: Choices = ()
    down: Choices = ()
    up: Choices = ()
    lepton: Choices = ()
    pdg_id: int = 0
    first: Choices = ()
    second: Choices = ()


@dataclass(frozen=True)
class Label:
    """One number for each event, and the reflections that change its sign, if that is known."""

    event: Choices = ()
    default: float | None = None
    flips_with: tuple[Literal["y", "phi", "charge"], ...] | None = None


@dataclass(frozen=True)
class Input(Label):
    """An input of the user's own: its value for some kinds of object, or for the whole event."""

    jets: Choices = ()
    large_jets: Choices = ()
    electrons: Choices = ()
    muons: Choices = ()
    photons: Choices = ()
    met: Choices = ()


@dataclass(frozen=True)
class MetShift:
    """What these variations add to a missing momentum whose pT is a branch that ends in `of`."""

    of: str
    names: tuple[str, ...]
    px: str
    py: str


@dataclass(frozen=True)
class VariationRules:
    """From a nominal name to a variation's, in which `{}` stands for what that is called."""

    branches: dict[str, Choices] = field(default_factory=dict)
    trees: dict[str, str] = field(default_factory=dict)
    met_shifts: tuple[MetShift, ...] = ()
    names: tuple[str, ...] = ("*",)
    ignore: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        pairs = [(n, one) for n, varied in self.branches.items() for one in varied or [""]]
        for nominal, varied in (*pairs, *self.trees.items()):
            parts = _NAME.split(varied)
            if len(parts) != 3 or not (parts[0] + parts[2]).count("*") == nominal.count("*") <= 1:
                raise InputError(
                    f"in 'variations', '{varied[:80]}' needs one {{}} for the variation's name, "
                    f"and one * if '{nominal[:80]}' has one."
                )

    def allows(self, name: str) -> bool:
        is_named = any(fnmatchcase(name, pattern) for pattern in self.names)
        return is_named and not any(fnmatchcase(name, pattern) for pattern in self.ignore)


def split_pattern(varied: str) -> tuple[str, str, str]:
    """What comes before a variation's name, the pattern that it must fit, and what follows."""
    before, names, after = _NAME.split(varied)
    return before, names or "*", after


@dataclass(frozen=True)
class Layout:
    name: str = "your layout"
    extends: str = ""
    tree: Choices = ()
    friends: tuple[str, ...] = ()
    detect: tuple[Choices, ...] = ()
    ignore: tuple[str, ...] = ()
    units: Literal["GeV", "MeV", "auto"] = "GeV"
    event_number: Choices = ()
    weight: Choices = ()
    jets: tuple[Jets, ...] = ()
    large_jets: tuple[Collection, ...] = ()
    electrons: tuple[Collection, ...] = ()
    muons: tuple[Collection, ...] = ()
    photons: tuple[Collection, ...] = ()
    met: tuple[Collection, ...] = ()
    soft_met: tuple[Collection, ...] = ()
    truth: tuple[Tops, ...] = ()
    resonances: tuple[Bosons, ...] = ()
    truth_tree: str = ""
    assignments: tuple[JetIndices, ...] = ()
    inputs: dict[str, Input] = field(default_factory=dict)
    labels: dict[str, Label] = field(default_factory=dict)
    variations: VariationRules = field(default_factory=VariationRules)
    overlap: float = 0.4

    def __post_init__(self) -> None:
        if not any(getattr(self, section) for section in SECTIONS if section != "met"):
            raise InputError("it describes no objects. Add at least 'jets'.")
        for name in (*self.inputs, *self.labels):
            if not INPUT_NAME.fullmatch(name):
                raise InputError(
                    f"'{name[:80]}' cannot name an input or a label. Use a letter, then letters, "
                    "digits or _."
                )
        for name, own in self.inputs.items():
            if bool(own.event) == any(getattr(own, section) for section in SECTIONS):
                raise InputError(
                    f"'inputs.{name}' needs either 'event', or some of: {', '.join(SECTIONS)}."
                )
        for name, label in self.labels.items():
            if not label.event or name in self.inputs:
                raise InputError(f"'labels.{name}' needs 'event', and a name that no input has.")

    def insists_on(self, key: str) -> bool:
        """A built-in layout covers files with and without a part. A user's own must mean it."""
        if self.extends:
            return getattr(self, key) != getattr(built_in_layouts()[self.extends], key)
        return not self.detect


@cache
def built_in_layouts() -> dict[str, Layout]:
    paths = sorted(Path(__file__).parent.glob("*.yaml"))
    return {path.stem: _read(path) for path in paths}


def load_layout(name: PathLike) -> Layout:
    """A built-in layout by name, or a YAML file."""
    if Path(name).is_file():
        return _read(name)
    if str(name) not in built_in_layouts():
        hint = suggest(str(name), built_in_layouts())
        raise InputError(f"{name} is neither a layout file nor a built-in layout. {hint}")
    return built_in_layouts()[str(name)]


def _read(path: PathLike) -> Layout:
    settings = read_yaml(path)
    try:
        if not (base := settings.get("extends")):
            return parse(Layout, settings)
        if (known := built_in_layouts().get(str(base))) is None:
            hint = suggest(str(base)[:80], built_in_layouts())
            raise InputError(f"'extends' must name a built-in layout. {hint}")
        jets = settings.get("jets")
        if isinstance(jets, dict) and jets and jets.keys() <= set(JET_INPUTS):
            # These alone describe no collection, so they add to the built-in layout's.
            settings = settings | {"jets": [updated(one, jets, "jets.") for one in known.jets]}
        return updated(known, settings)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
