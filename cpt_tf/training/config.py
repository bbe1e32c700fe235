"""Everything that a training run is told, as plain data. No TensorFlow."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from cpt_tf.events.selection import Selection
from cpt_tf.events.topology import check_resonance_count
from cpt_tf.support.errors import InputError
from cpt_tf.support.schema import check_signs
from cpt_tf.tasks.settings import LOSS_PRESETS, MODEL_PRESETS, LossConfig, ModelConfig, from_preset

# NumPy's limit.
MAX_SEED = 2**32 - 1


@dataclass(frozen=True)
class TrainingConfig:
    """The optimiser and the batches. The defaults are the `compact` preset.

    Attributes:
        epochs, batch_size: passes over the training events, and events in each step.
        optimizer: `muon`, `lamb` or `adam`. Muon leaves all but the hidden matrices to Adam.
        learning_rate, weight_decay: the optimiser's.
        schedule: `linear` warms up and then falls to zero; `step` is the paper's, a tenth of the
            rate for the last quarter of the epochs.
        clip_norm: the largest norm of all gradients together, or 0 for no limit.
        augment: mirror events at random in y and φ, and in charge if their tops and resonances are
            neutral together. It also hides the charges in 30% of them.
        flips_with: how your own inputs and labels are mirrored, where the files do not say.
        retag: redraw b-tags from `object_flavour` with this efficiency every epoch, or 0 not to.
            Only for simulation without mistags.
        vary_acceptance: tighten the cuts on jets in over half of the events, rebuild or drop the
            missing momentum in a tenth, and often hide large jets and optional inputs, so that the
            model also serves files that lack them. `train` turns it on if the cuts on jets are
            20 GeV and 4.7, and the others are the paper's.
        class_weights: each class's total weight, as in `{ttbb: 3}`; otherwise 1.
        precision: or `mixed_bfloat16` or `mixed_float16`; geometry stays in float32. Neither is
            quicker on a CPU that lacks the type.
        xla: compile the training step, for batches padded to 8, 16, 32 … objects. Each shape takes
            about a minute, and a CPU gains nothing.
        keep_start: the `--init` model is epoch 0, and only a clearly better epoch replaces it.
        patience: stop after this many epochs without a new least validation loss, or 0 not to.
        calibrate: calibrate the best model at the end. Fine-tuning turns these three on.
        seed: of the weights, the shuffling and the augmentation.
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
    flips_with: dict[str, tuple[str, ...]] = field(default_factory=dict)
    class_weights: dict[str, float] = field(default_factory=dict)
    keep_start: bool = False
    patience: int = 0
    calibrate: bool = False

    def __post_init__(self) -> None:
        check_signs(self, positive=("epochs", "batch_size", "learning_rate"))
        if self.retag > 1:
            raise InputError(f"retag is an efficiency, so at most 1, not {self.retag}.")
        if self.seed > MAX_SEED:
            raise InputError(f"seed can be at most {MAX_SEED}, not {self.seed}.")


@dataclass(frozen=True)
class RunConfig:
    """A config file's four sections."""

    model: ModelConfig = field(default_factory=ModelConfig)
    loss: LossConfig = field(default_factory=LossConfig)
    training: TrainingConfig = field(default_factory=TrainingConfig)
    selection: Selection = field(default_factory=Selection)

    def __post_init__(self) -> None:
        check_resonance_count(self.model.resonances)

    @classmethod
    def from_preset(cls, preset: str, changes: Mapping[str, Any] | None = None) -> "RunConfig":
        """Return a preset with checked changes, such as `{"model": {"width": 96}}`."""
        return from_preset(PRESETS, preset, changes or {})


_TRAINING_PRESETS = {
    "compact": TrainingConfig(),
    "paper": TrainingConfig(
        epochs=40,
        batch_size=256,
        optimizer="lamb",
        learning_rate=1e-4,
        schedule="step",
        weight_decay=0.01,
        clip_norm=0,
        augment=False,
    ),
    "deepsets": TrainingConfig(optimizer="adam", learning_rate=3e-3),
    "gcn": TrainingConfig(optimizer="adam", learning_rate=3e-3),
    "triplets": TrainingConfig(optimizer="adam", learning_rate=1e-3),
    "chi2": TrainingConfig(optimizer="adam", learning_rate=1e-2),
}
PRESETS = {
    name: RunConfig(MODEL_PRESETS[name], LOSS_PRESETS[name], training)
    for name, training in _TRAINING_PRESETS.items()
}
