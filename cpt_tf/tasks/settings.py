"""What a model is and how its loss is weighed, as plain data. No TensorFlow."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypedDict

from cpt_tf.events.columns import INPUT_NAME, OPTIONAL_INPUTS
from cpt_tf.events.kinds import BASIC, OPTIONAL_KINDS, Kind
from cpt_tf.events.topology import MAX_TOPS, TOP, Boson, Topology
from cpt_tf.support.errors import InputError, suggest, warn
from cpt_tf.support.schema import Settings, check_signs, updated

# A name in an error message is cut to this many characters.
LONGEST_NAME = 80


class AttentionSettings(TypedDict):
    """The arguments that all attention blocks of a model share."""

    heads: int
    pair_width: int
    uniform: bool
    expansion: int


@dataclass(frozen=True)
class ModelConfig:
    """The architecture. The defaults are the `compact` preset.

    Attributes:
        architecture: the transformer, or a baseline; those read only the sizes and masses.
        num_tops: how many to predict, up to 6; with `count_tops`, the most.
        count_tops: also predict how many there are.
        width, heads: of the features, and of the attention.
        encoder_blocks, decoder_blocks: the depth.
        pair_width: the hidden width of the networks that embed pairs.
        expansion: the feed-forward networks' hidden width, in units of `width`.
        features: `paper` for pT, mass and kind; `physics` adds pair and triplet masses and more.
        readout: `linear` reads pT from the features; `sum` adds up objects, and so assigns them.
        attention: `uniform` and `absolute` (not covariant) are the paper's ablations.
        uncertainties: also predict the 68% intervals of pT, y and φ.
        mass, daughter_mass: of the top and of its W, in GeV, or of what stands in for them.
        decays: also predict signs, daughters, roles, observables and posterior draws. By default
            it does, except with `paper` features, the `linear` read-out or `absolute` attention.
        inputs: the names of your own inputs that it takes.
        input_centres, input_spreads: their usual values and sizes, in that order. By default 0
            and 1; `train` takes them from its events.
        opposite_signs: two tops are always a top and an antitop, and have a pair's observables.
            `train` turns it off for pairs of one sign.
        mass_range: the least and the most top mass, as in `[145, 200]`. The model then measures it.
        kinds: the kinds of object that it takes beside the basic ones: `[large_jets]`.
        optional_inputs: what it uses where a file has it, out of `working_point`, `charm_score`,
            `quark_score` and `jet_charge`.
        resonances: the two-body resonances that it finds beside the tops.
        classes, class_width: the names of the classes that it tells apart, and its width for that.
        whole_draws: with decays, each draw has daughters that add up to their tops.
        ttbar_mass_sigma: with decays and uncertainties, a pair's mass has an interval too.
        signal_probability: it has the head for that column. Training does not teach it, so only a
            model that starts from a shipped one can have it.
    """

    num_tops: int = 2
    count_tops: bool = False
    width: int = 64
    heads: int = 4
    encoder_blocks: int = 4
    decoder_blocks: int = 2
    pair_width: int = 16
    expansion: int = 2
    features: Literal["paper", "physics"] = "physics"
    readout: Literal["linear", "sum"] = "sum"
    attention: Literal["covariant", "uniform", "absolute"] = "covariant"
    uncertainties: bool = True
    mass: float = TOP.mass
    daughter_mass: float = TOP.inner_mass
    architecture: Literal["transformer", "deepsets", "gcn", "triplets", "chi2"] = "transformer"
    decays: bool | None = None
    inputs: tuple[str, ...] = ()
    input_centres: tuple[float, ...] = ()
    input_spreads: tuple[float, ...] = ()
    opposite_signs: bool = True
    mass_range: tuple[float, ...] = ()
    kinds: tuple[str, ...] = ()
    optional_inputs: tuple[str, ...] = ()
    resonances: tuple[Boson, ...] = ()
    classes: tuple[str, ...] = ()
    class_width: int = 32
    whole_draws: bool = True
    ttbar_mass_sigma: bool = True
    signal_probability: bool = False

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if type(value) in (int, float) and not value > 0:
                raise InputError(f"{name} must be positive, not {value}.")
        if self.width % self.heads:
            raise InputError(f"heads ({self.heads}) must divide width ({self.width}).")
        if self.count_tops and self.architecture != "transformer":
            raise InputError(f"Only the transformer can count tops, not {self.architecture}.")
        if self.num_tops > MAX_TOPS:
            raise InputError(f"num_tops can be at most {MAX_TOPS}, not {self.num_tops}.")
        if self.decays and not self._allows_decays:
            raise InputError(
                "decays needs the transformer with physics features, the sum read-out and "
                "attention that is not absolute. Drop one of the settings."
            )
        for name in ("attention", "features", "readout"):
            is_changed = getattr(self, name) != getattr(ModelConfig, name)
            if is_changed and self.architecture != "transformer":
                warn(f"{name} is a setting of the transformer, and {self.architecture} ignores it.")
        self._check_inputs()
        self._check_additions()

    @property
    def input_scaling(self) -> dict[str, tuple[float, float]]:
        """The centre and spread of each of the user's own inputs."""
        centres = self.input_centres or [0.0] * len(self.inputs)
        spreads = self.input_spreads or [1.0] * len(self.inputs)
        return dict(zip(self.inputs, zip(centres, spreads, strict=True), strict=True))

    @property
    def has_decays(self) -> bool:
        return self._allows_decays and self.decays is not False

    @property
    def topology(self) -> Topology:
        tops = replace(
            TOP,
            count=self.num_tops,
            opposite_signs=self.opposite_signs and not self.count_tops,
            mass=self.mass,
            inner_mass=self.daughter_mass,
        )
        return Topology(tops, self.resonances)

    @property
    def is_pair(self) -> bool:
        """Whether every event has one top and one antitop."""
        return self.topology.tops.is_pair

    @property
    def all_kinds(self) -> tuple[Kind, ...]:
        return (*BASIC, *(OPTIONAL_KINDS[name] for name in self.kinds))

    @property
    def has_large_jets(self) -> bool:
        return Kind.LARGE_JET in self.all_kinds

    @property
    def has_jet_charges(self) -> bool:
        return "jet_charge" in self.optional_inputs

    @property
    def has_observables(self) -> bool:
        return self.has_decays and self.is_pair

    @property
    def has_mass_interval(self) -> bool:
        return self.ttbar_mass_sigma and self.has_observables and self.uncertainties

    @property
    def attention_settings(self) -> AttentionSettings:
        return {
            "heads": self.heads,
            "pair_width": 0 if self.attention == "absolute" else self.pair_width,
            "uniform": self.attention == "uniform",
            "expansion": self.expansion,
        }

    @property
    def _allows_decays(self) -> bool:
        return (
            self.architecture == "transformer"
            and self.features == "physics"
            and self.readout == "sum"
            and self.attention != "absolute"
        )

    def _check_additions(self) -> None:
        for name in ("mass_range", "kinds", "resonances", "signal_probability"):
            if getattr(self, name) and not self.has_decays:
                raise InputError(f"{name} needs a model with decays. Drop one of the settings.")
        if (self.classes or self.optional_inputs) and self.architecture != "transformer":
            raise InputError(f"{self.architecture} takes no classes and no optional_inputs.")
        for given, known in ((self.kinds, OPTIONAL_KINDS), (self.optional_inputs, OPTIONAL_INPUTS)):
            for name in given:
                if name not in known:
                    raise InputError(f"A model cannot learn '{name}'. {suggest(name, known)}")
        ends = self.mass_range
        if ends and not (len(ends) == 2 and 0 < ends[0] < ends[1] < math.inf):
            raise InputError(
                f"mass_range must be the least and the most, as in [145, 200]: {ends}."
            )
        if len(self.classes) == 1 or not _are_distinct_names(self.classes):
            raise InputError(
                "Give two or more classes, with distinct names of letters, digits and _: "
                f"{self.classes}."
            )
        for key in ("name", "pdg_id"):
            if len({getattr(boson, key) for boson in self.resonances}) < len(self.resonances):
                raise InputError(f"Two resonances have one {key}. Give one of them, with a count.")

    def _check_inputs(self) -> None:
        if self.inputs and self.architecture != "transformer":
            raise InputError(f"Only the transformer takes inputs, not {self.architecture}.")
        if not _are_distinct_names(self.inputs):
            raise InputError(
                f"inputs must be distinct names of letters, digits and _: {self.inputs}."
            )
        lengths = {len(self.input_centres), len(self.input_spreads)}
        has_one_each = lengths <= {0, len(self.inputs)}  # or none, for the defaults
        if not has_one_each or not all(spread > 0 for spread in self.input_spreads):
            raise InputError("Give one centre and one positive spread for each of the inputs.")


def _are_distinct_names(names: Sequence[str]) -> bool:
    return all(map(INPUT_NAME.fullmatch, names)) and len(set(names)) == len(names)


MODEL_PRESETS = {
    "compact": ModelConfig(),
    "paper": ModelConfig(
        width=256,
        encoder_blocks=6,
        decoder_blocks=6,
        pair_width=256,
        expansion=1,
        features="paper",
        readout="linear",
        uncertainties=False,
    ),
    "deepsets": ModelConfig(architecture="deepsets", width=128, encoder_blocks=6),
    "gcn": ModelConfig(architecture="gcn", width=128, encoder_blocks=6),
    "triplets": ModelConfig(architecture="triplets", width=128, encoder_blocks=4),
    "chi2": ModelConfig(architecture="chi2"),
}


@dataclass(frozen=True)
class LossConfig:
    """The terms of `MatchedLoss`. The defaults are the `compact` preset.

    Attributes:
        distance: `euclidean` is the paper's norm in (px / 100, py / 100, y, m / 5). `student` is
            a heavy-tailed likelihood in (ln pT, y, φ), which prefers one right answer to a
            compromise.
        scale, freedom: its width, which a model with uncertainties adjusts for each top, and its
            degrees of freedom.
        matching: pair each block's tops with the true ones by ΔR, or by the loss itself.
        rapidity, mass: weights of those errors inside the distance.
        intermediate: weight of the earlier blocks' predictions.
        unit_norm: of the term that keeps the direction updates near unit length.
        assignment: of the cross-entropy of each object's parent, where that is known.
        uncertainty, count: of the intervals, and of the number of tops.
        joint, labels: of the cross-entropies of the joint assignment, and of the signs, channels
            and roles.
        daughters, observables, draws: of their errors, and of the draws' energy score.
        free_mass: of the error of a measured top mass, and of its interval.
        tasks: of resonances, `classes` and your own tasks, as in `{higgs: 2}`; otherwise 1.
    """

    distance: Literal["euclidean", "student"] = "student"
    matching: Literal["delta_r", "loss"] = "loss"
    scale: float = 0.3
    freedom: float = 1.5
    rapidity: float = 1.5
    mass: float = 0.1
    intermediate: float = 0.5
    unit_norm: float = 0.02
    assignment: float = 0.05
    uncertainty: float = 0.2
    count: float = 0.2
    joint: float = 0.25
    labels: float = 0.06
    daughters: float = 0.1
    observables: float = 0.4
    draws: float = 0.05
    free_mass: float = 0.3
    tasks: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_signs(self, positive=("scale",))


_PAPER_LOSS = LossConfig(
    distance="euclidean", matching="delta_r", rapidity=1, mass=1, intermediate=1, assignment=0
)
LOSS_PRESETS = dict.fromkeys(MODEL_PRESETS, _PAPER_LOSS) | {"compact": LossConfig()}


def from_preset(presets: Mapping[str, Settings], preset: str, changes: Any) -> Settings:
    """A preset's settings with these changes, which may come from a file and are checked."""
    name = str(preset)[:LONGEST_NAME]
    if name not in presets:
        raise InputError(f"There is no preset '{name}'. {suggest(name, presets)}")
    return updated(presets[name], changes)
