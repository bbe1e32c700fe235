"""A layout: where a family of files keeps its objects.

Each field of these classes is a key of the YAML. docs/layouts.md explains the usual ones, and the
docstrings here explain the rest.
"""

import re
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, Literal, NamedTuple

from cpt_tf.events.columns import INPUT_NAME, JET_INPUTS
from cpt_tf.events.kinds import TRAITS, Kind
from cpt_tf.io.layouts.naming import fits_any
from cpt_tf.support.atomic import PathLike
from cpt_tf.support.errors import InputError, suggest
from cpt_tf.support.schema import parse, updated
from cpt_tf.support.yaml_files import read_yaml

# Expressions to try in turn: the first whose branches are all in the file is used.
Choices = tuple[str, ...]
# The keys that hold objects, each with its kind.
SECTIONS = {TRAITS[kind].section: kind for kind in Kind if kind is not Kind.BJET}
_BRACES = re.compile(r"\{([^{}]*)\}")


@dataclass(frozen=True)
class Tagger:
    """A jet is b-tagged if its `score` is above the `threshold`.

    Attributes:
        source: a note for `inspect` on where the threshold is from.
        flag: refuse scores other than 0 and 1.
        working_points: by b efficiency, a score to exceed or a condition to meet. In a condition,
            `{}` stands for the efficiency in percent, and a file may then lack that branch.
        era: the period of data taking for which the thresholds hold, as `--era` names it.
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
    """A warning's `text`, for files in which some object meets the condition `when`.

    It is not given for a file that has the branches of any choice in `unless`.
    """

    when: Choices
    text: str
    unless: Choices = ()


@dataclass(frozen=True)
class Part:
    """A part of a layout, with the files that it applies to.

    Attributes:
        prefix: tried before each name. A `*` in it matches anything.
        only_with: the part is read only from a file that has one of these branches.
        only_without: the part is read only from a file that has none of these.
        optional: a file may lack the whole part.
    """

    prefix: Choices = ("",)
    only_with: Choices = ()
    only_without: Choices = ()
    optional: bool = False


@dataclass(frozen=True)
class Collection(Part):
    """The objects of one kind, such as a file's muons.

    The transverse momentum is given by `pt` and `phi`, by `pt`, `sin_phi` and `cos_phi`, or by `px`
    and `py`. The direction along the beam is given by `y`, `eta` or `pz`. Without `mass` or
    `energy`, the objects are massless.

    Attributes:
        charge: only its sign is used.
        btag: the taggers, best first.
        btag_names: the taggers' names, best first, so that a `*` in `btag` never mixes the branches
            of two of them.
        cuts: all of these must hold.
        cuts_if_present: the same, but each is skipped in a file that lacks its branches.
    """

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

    Attributes:
        first_filled: an event in which one prefix holds a placeholder takes the next prefix.
        mother, first_daughter, last_daughter: the links, as indices in the event's list.
    """

    first_filled: bool = False
    pdg_id: Choices = ()
    mother: Choices = ()
    first_daughter: Choices = ()
    last_daughter: Choices = ()


@dataclass(frozen=True)
class Tops(Particles):
    """True tops. Their daughters are named here, or linked to them, or among the `products`.

    Attributes:
        sign: positive for a top and negative for an antitop.
        last_copy: conditions that mark a top's last copy. In each event, the first that any top
            meets counts. If none does, the links or the `products` decide.
        b, down, up: collections with one entry for each top. If they have `pdg_id`, the W's
            daughters may be in either order, and they give the top's decay and sign.
        products: records that hold the W and the b without a link to their top, as in PHYSLITE.
            The pair that adds up to the top is taken.
    """

    sign: Choices = ()
    last_copy: tuple[str, ...] = ()
    b: Particles | None = None
    down: Particles | None = None
    up: Particles | None = None
    products: tuple[Particles, ...] = ()


@dataclass(frozen=True)
class Bosons(Particles):
    """True bosons that come from no top. Their daughters are named here, or linked to them."""

    first: Particles | None = None
    second: Particles | None = None


@dataclass(frozen=True)
class JetIndices(Part):
    """One top's daughters, as indices among the jets and, for `lepton`, among the leptons.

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
    """One number for each event, which a task of the user's own learns.

    Attributes:
        default: stands in for NaN and infinity.
        flips_with: the reflections that change its sign, or None if that is not known.
    """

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
    """What some variations add to the missing momentum, if they have none of their own.

    Attributes:
        of: this applies to a missing momentum whose pT is a branch with this ending. The rest of
            that branch's name is the prefix of `px` and `py`.
        names: patterns of the variations' names.
        px, py: the shift. In them, `{}` stands for the variation's name.
    """

    of: str
    names: tuple[str, ...]
    px: str
    py: str


@dataclass(frozen=True)
class VariationRules:
    """How a file names its systematic variations. `{}` stands for what a variation is called.

    Attributes:
        branches: for each nominal name, the varied ones. A `*` stands for the same text on both
            sides, and the first entry that fits a branch counts. `{jer*}` takes only variations
            with such names. A branch that a variation lacks keeps its nominal values.
        trees: the same for the nominal tree. A tree without the objects' momenta is passed over.
        names, ignore: patterns such as `*Up`. A variation's name must fit one of `names` and none
            of `ignore`.
    """

    branches: dict[str, Choices] = field(default_factory=dict)
    trees: dict[str, str] = field(default_factory=dict)
    met_shifts: tuple[MetShift, ...] = ()
    names: tuple[str, ...] = ("*",)
    ignore: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for nominal, choices in self.branches.items():
            for varied in choices or [""]:
                _check_rule(nominal, varied)
        for nominal, varied in self.trees.items():
            _check_rule(nominal, varied)

    def allows(self, name: str) -> bool:
        return fits_any(name, self.names) and not fits_any(name, self.ignore)


class VariedName(NamedTuple):
    """A varied branch's or tree's name, split at the braces that stand for the variation."""

    before: str
    variations: str  # the pattern that a variation's name must fit
    after: str

    @classmethod
    def of(cls, varied: str) -> "VariedName":
        before, variations, after = _BRACES.split(varied)
        return cls(before, variations or "*", after)


def _check_rule(nominal: str, varied: str) -> None:
    has_one_name = len(_BRACES.findall(varied)) == 1
    wildcards = _BRACES.sub("", varied).count("*")
    if not has_one_name or wildcards > 1 or wildcards != nominal.count("*"):
        raise InputError(
            f"in 'variations', '{varied[:80]}' needs one {{}} for the variation's name, "
            f"and one * if '{nominal[:80]}' has one."
        )


@dataclass(frozen=True)
class Layout:
    """The top-level keys of a layout.

    Attributes:
        name: what `inspect` calls it.
        detect: the branches by which a built-in layout is recognised.
        soft_met: added to the missing momentum if that has to be rebuilt.
    """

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
        for name, spec in self.inputs.items():
            is_per_object = any(getattr(spec, section) for section in SECTIONS)
            if bool(spec.event) == is_per_object:
                raise InputError(
                    f"'inputs.{name}' needs either 'event', or some of: {', '.join(SECTIONS)}."
                )
        for name, label in self.labels.items():
            if not label.event or name in self.inputs:
                raise InputError(f"'labels.{name}' needs 'event', and a name that no input has.")

    def insists_on(self, key: str) -> bool:
        """Whether a file must have what this key names.

        A built-in layout covers files with and without it, but what a user has written must fit.
        """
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
        return _extended(settings) if settings.get("extends") else parse(Layout, settings)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _extended(changes: dict[str, Any]) -> Layout:
    """The built-in layout that `extends` names, with the other keys in the place of its own."""
    name = str(changes["extends"])
    if name not in built_in_layouts():
        hint = suggest(name[:80], built_in_layouts())
        raise InputError(f"'extends' must name a built-in layout. {hint}")
    base = built_in_layouts()[name]
    jets = changes.get("jets")
    if isinstance(jets, dict) and jets and jets.keys() <= set(JET_INPUTS):
        # These alone describe no collection, so they add to the built-in layout's jets.
        changes = changes | {"jets": [updated(known, jets, "jets.") for known in base.jets]}
    return updated(base, changes)
