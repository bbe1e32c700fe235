"""Everything that a training run is told, as plain data. No TensorFlow."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from cpt_tf.events.selection import Selection
from cpt_tf.models.presets import PRESETS as MODEL_PRESETS
from cpt_tf.models.presets import ModelConfig
from cpt_tf.support.errors import InputError, suggest
from cpt_tf.support.schema import updated


@dataclass(frozen=True)
class LossConfig:
    """The terms of `MatchedLoss`. The defaults are the `compact` preset.

    Attributes:
        distance: `euclidean` is the paper's norm in (px / 100, py / 100, y, m / 5). `student` is
            a heavy-tailed likelihood in (ln pT, y, φ), which prefers one right answer to a
            compromise.
        scale, freedom: its width, which a model with uncertainties adjusts for each top, and its
            degrees of freedom.
        matching: pair tops by ΔR, or by the loss itself.
        rapidity, mass: weights of those errors inside the distance.
        intermediate, unit_norm, assignment, uncertainty, count: weights of the other terms.
        joint, labels, daughters, observables, draws: weights of the terms of a model with decays.
            `labels` covers the signs, channels and roles.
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

    def __post_init__(self) -> None:
        _check_signs(self, positive=("scale",))

    @classmethod
    def from_preset(cls, preset: str, **changes: Any) -> "LossConfig":
        return updated(RunConfig.from_preset(preset).loss, changes)


@dataclass(frozen=True)
class TrainingConfig:
    """The optimiser and the batches. The defaults are the `compact` preset.

    Attributes:
        schedule: `linear` warms up and then falls to zero; `step` is the paper's, a tenth of the
            rate for the last quarter of the epochs.
        clip_norm: the largest norm of all gradients together, or 0 for no limit.
        augment: mirror events at random in y, φ and charge, and sometimes hide the charges.
        retag: redraw b-tags from `object_flavour` with this efficiency every epoch, or 0 not to.
            Only for simulation without mistags.
        vary_acceptance: drop soft and forward jets from some events, and replace the missing
            momentum of a few, so that the model also serves files that lack them.
    """

    epochs: int = 10
    batch_size: int = 256
    optimizer: Literal["muon", "lamb", "adam"] = "muon"
    learning_rate: float = 3e-3
    schedule: Literal["linear", "step"] = "linear"
    weight_decay: float = 0.0
    clip_norm: float = 1.0
    augment: bool = True
    retag: float = 0.0
    precision: Literal["float32", "mixed_bfloat16", "mixed_float16"] = "float32"
    xla: bool = False
    seed: int = 0
    vary_acceptance: bool = False

    def __post_init__(self) -> None:
        _check_signs(self, positive=("epochs", "batch_size", "learning_rate"))
        if self.retag > 1:
            raise InputError(f"retag is an efficiency, so at most 1, not {self.retag}.")


@dataclass(frozen=True)
class RunConfig:
    """A config file's four sections."""

    model: ModelConfig = field(default_factory=ModelConfig)
    loss: LossConfig = field(default_factory=LossConfig)
    training: TrainingConfig = field(default_factory=TrainingConfig)
    selection: Selection = field(default_factory=Selection)

    @classmethod
    def from_preset(cls, preset: str, changes: Mapping[str, Any] | None = None) -> "RunConfig":
        if (name := str(preset)[:80]) not in PRESETS:
            raise InputError(f"There is no preset '{name}'. {suggest(name, PRESETS)}")
        return updated(PRESETS[preset], changes or {})


def _check_signs(config: Any, positive: tuple[str, ...]) -> None:
    for name, value in vars(config).items():
        if isinstance(value, int | float) and (value < 0 or (value == 0 and name in positive)):
            raise InputError(f"{name} must be positive, not {value}.")


_PAPER_LOSS = LossConfig("euclidean", "delta_r", rapidity=1, mass=1, intermediate=1, assignment=0)
PRESETS = {
    "compact": RunConfig(),
    "paper": RunConfig(
        MODEL_PRESETS["paper"],
        _PAPER_LOSS,
        TrainingConfig(40, 256, "lamb", 1e-4, "step", 0.01, clip_norm=0, augment=False),
    ),
    **{
        name: RunConfig(
            MODEL_PRESETS[name], _PAPER_LOSS, TrainingConfig(optimizer="adam", learning_rate=rate)
        )
        for name, rate in {"deepsets": 3e-3, "gcn": 3e-3, "triplets": 1e-3, "chi2": 1e-2}.items()
    },
}
