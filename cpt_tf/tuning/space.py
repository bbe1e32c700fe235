"""A search space: settings of a run, each with a list of choices or a range."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from cpt_tf.support.atomic import PathLike
from cpt_tf.support.errors import InputError
from cpt_tf.support.schema import parse, updated
from cpt_tf.support.yaml_files import read_yaml
from cpt_tf.training.config import RunConfig

# For each setting, such as `model.width`, a list of choices or the fields of a `Range`.
Space = Mapping[str, Any]
DEFAULT_SPACE: Space = {
    "model.width": [32, 48, 64, 96],
    "model.encoder_blocks": [2, 4, 6],
    "model.decoder_blocks": [1, 2, 3],
    "model.heads": [2, 4, 8],
    "training.learning_rate": {"min": 1e-3, "max": 1e-2, "log": True},
    "loss.assignment": {"min": 0.02, "max": 0.3, "log": True},
    "loss.intermediate": {"min": 0.1, "max": 1.0},
}
# For classes that are learnt on a finished reconstruction.
CLASS_SPACE: Space = {
    "model.class_width": [16, 32, 64],
    "training.learning_rate": {"min": 1e-3, "max": 1e-2, "log": True},
    "training.weight_decay": {"min": 0.01, "max": 3.0, "log": True},
}
# The keys that begin so cannot vary, since the events are read and batched once for all trials.
FIXED = (
    "selection.",
    "model.num_tops",
    "model.classes",
    "model.resonances",
    "model.kinds",
    "model.signal_probability",
    "training.epochs",
    "training.batch_size",
    "training.augment",
    "training.retag",
    "training.vary_acceptance",
    "training.xla",
    "training.seed",
    "training.flips_with",
    "training.class_weights",
    "training.keep_start",
    "training.patience",
    "training.calibrate",
)


@dataclass(frozen=True)
class Range:
    """Real numbers, drawn evenly or, with `log`, evenly in their logarithm."""

    min: float
    max: float
    log: bool = False

    def __post_init__(self) -> None:
        if self.min >= self.max or (self.log and self.min <= 0):
            raise InputError(f"a range needs min below max, and above 0 if log: {self}.")


def default_space(chosen: Collection[str], usual: Space = DEFAULT_SPACE) -> Space:
    """Return the usual space, without the settings that the user has chosen.

    If all of them are chosen, as in a whole config, they are only a start and are still searched.
    """
    left_open = {key: entry for key, entry in usual.items() if key not in chosen}
    return left_open or usual


def load_space(space: Space | PathLike | None, base: RunConfig) -> Space:
    """Read and check a space: each choice, and both ends of each range, must be a valid setting."""
    if space is None:
        return DEFAULT_SPACE
    entries = space if isinstance(space, Mapping) else read_yaml(space)
    try:
        if not entries:
            raise InputError("it is empty. Add a line such as 'model.width: [32, 64]'.")
        return {key: _checked(str(key), entry, base) for key, entry in entries.items()}
    except InputError as error:
        name = "The search space" if isinstance(space, Mapping) else space
        raise InputError(f"{name}: {error}") from error


def _checked(key: str, entry: Any, base: RunConfig) -> list[Any] | dict[str, Any]:
    """Return the entry in the setting's own type, since KerasTuner wants one type in a choice."""
    if key.startswith(FIXED):
        raise InputError(f"'{key}' cannot vary between trials. Pass it with --set.")
    if isinstance(entry, list) and entry:
        choices = [attrgetter(key)(with_values(base, {key: value})) for value in entry]
        if not all(isinstance(choice, int | float | str) for choice in choices):
            raise InputError(
                f"the choices of '{key}' must be single numbers, words or truth values. Pass any "
                "other value with --set."
            )
        return choices
    ends = parse(Range, entry, f"{key}.")
    fraction = ends.min + 1e-6  # a setting that must be a whole number refuses this
    for value in (ends.min, ends.max, fraction):
        with_values(base, {key: value})
    return {name: getattr(ends, name) for name in entry}


def with_values(config: RunConfig, values: Mapping[str, Any]) -> RunConfig:
    """Return the config with checked changes, whose keys are such as `model.width`."""
    changes: dict[str, dict[str, Any]] = {}
    for key, value in values.items():
        section, _, name = key.partition(".")
        changes.setdefault(section, {})[name] = value
    return updated(config, changes)
