"""A run's settings: a preset, then a config file, then options, then what the events show."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cpt_tf.events.acceptance import Acceptance, checked_cuts
from cpt_tf.events.classes import Classes
from cpt_tf.events.topology import check_resonance_count
from cpt_tf.io.reading.inputs import Files
from cpt_tf.support.atomic import PathLike
from cpt_tf.support.errors import InputError
from cpt_tf.support.migrations import completed_if_whole
from cpt_tf.support.schema import updated
from cpt_tf.support.yaml_files import parse_yaml, read_yaml
from cpt_tf.tasks.settings import ModelConfig
from cpt_tf.training import adapting
from cpt_tf.training.config import RunConfig
from cpt_tf.training.history import PATIENCE
from cpt_tf.training.reader import SampleRequirements
from cpt_tf.training.sample import Sample
from cpt_tf.training.survey import LARGE_JET_PT, WIDE, narrowed
from cpt_tf.training.topologies import topology_settings

if TYPE_CHECKING:  # the command line parses its settings before TensorFlow is started
    from cpt_tf.models.base import TopModel
    from cpt_tf.tasks.base import Task

# Fine-tuning takes this fraction of the preset's learning rate.
FINE_TUNING_RATE = 1 / 3
# A resumed run may change these, and no others.
DURATION = ("training.epochs", "training.patience")
# Settings by section and name, as a config file has them.
Changes = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Request:
    """What the user asked for: a preset, and changes to it.

    A `RunConfig` cannot tell a choice from a default, so the choices are kept here. A setting that
    is not among them may still follow from the starting model or from the events.
    """

    preset: str | None
    changes: Changes

    @classmethod
    def of(
        cls,
        preset: str | None,
        config: PathLike | None,
        settings: Mapping[str, Any] | None,
        selection: Acceptance = None,
        topology: PathLike | None = None,
        files: Files | Classes | None = None,
    ) -> Request:
        """Gather and check these arguments of `train`.

        `settings` has keys such as `model.width`, or whole sections. They overrule the file
        `config` and the topology, and `selection` overrules them.
        """
        changes = {} if config is None else read_yaml(config)
        changes = completed_if_whole(changes, asdict(RunConfig()))
        preset_of_file = changes.pop("preset", None)
        preset = preset or preset_of_file
        try:
            cls(preset, changes).config()  # on its own, so that an error can name the file
        except InputError as error:
            raise InputError(f"{config}: {error}" if config else str(error)) from error

        model = {} if topology is None else topology_settings(topology)
        if isinstance(files, Classes):
            model["classes"] = list(files)
        _add_change(changes, "model", model)
        for key, value in (settings or {}).items():
            _add_change(changes, key, value)
        _add_change(changes, "selection", checked_cuts(selection))
        request = cls(preset, changes)
        request.config()  # refuses wrong settings before any events are read
        return request

    @property
    def preset_name(self) -> str:
        return self.preset or "compact"

    def chosen(self, section: str) -> dict[str, Any]:
        """The settings of this section that the user has given."""
        return self.changes.get(section, {})

    def config(self, start: TopModel | None = None) -> RunConfig:
        """Return the settings as far as they are known before the events are read.

        With a starting model, its architecture and its selection are the defaults.
        """
        config = RunConfig.from_preset(self.preset_name)
        if start is not None:
            config = self._starting_from(config, start)
        config = updated(config, self.changes)
        check_resonance_count(config.model.resonances)

        selection = config.selection
        if start is None and config.model.has_decays and not self.chosen("selection"):
            selection = WIDE
        large_jet_pt = None
        if config.model.has_large_jets:
            large_jet_pt = selection.large_jet_pt or LARGE_JET_PT
        return replace(config, selection=replace(selection, large_jet_pt=large_jet_pt))

    def _starting_from(self, preset: RunConfig, start: TopModel) -> RunConfig:
        """Return the defaults for a run that starts from this model."""
        if self.preset and preset.model.architecture != start.config.architecture:
            raise InputError(
                f"The preset {self.preset} is no {start.config.architecture}, as the model to "
                "start from is. Drop --preset or --init."
            )
        if self.chosen("model").get("classes"):
            # A classifier starts from nothing, so it takes the full rate.
            training = replace(preset.training, augment=False)
        else:
            rate = preset.training.learning_rate * FINE_TUNING_RATE
            training = replace(preset.training, learning_rate=rate, calibrate=True)
        return replace(
            preset,
            # The start's own classifier is stale once the reconstruction has changed.
            model=replace(start.config, classes=()),
            training=training,
            selection=start.selection or preset.selection,
        )

    def requirements(self, config: RunConfig, *, keep_num_tops: bool) -> SampleRequirements:
        """Say what the events must have. They give the number of tops, unless that is kept."""
        model = config.model
        is_settled = keep_num_tops or "num_tops" in self.chosen("model")
        return SampleRequirements(
            tops=model.num_tops if is_settled else None,
            any_count=model.count_tops,
            bosons=model.resonances,
            classes=model.classes,
        )

    def adapted(self, config: RunConfig, sample: Sample, start: TopModel | None) -> RunConfig:
        """Take from the events those settings that the user has not chosen."""
        if not sample.top_counts:
            raise InputError(
                "No class has true tops to learn the reconstruction from. Pass --init."
            )
        from_scratch = start is None
        chosen = self.chosen("model")
        model = adapting.with_tops(config.model, sample, chosen)
        model = adapting.with_labels(model, sample, chosen, from_scratch=from_scratch)
        model = adapting.with_own_inputs(model, sample.training, chosen)
        learnt = () if start is None else start.optional_inputs
        adapting.report_optional_inputs(model, sample.training, learnt)
        config = replace(config, model=model)
        if from_scratch and not self.chosen("selection"):
            config = replace(config, selection=narrowed(config.selection, sample.training))
        if replace(config.selection, large_jet_pt=None) == WIDE:
            config = self._with_defaults(config, vary_acceptance=True)
        return config

    def with_signal_head(self, config: RunConfig, start: TopModel | None) -> RunConfig:
        """Keep `signal_probability` only from a start that has it, for the same process.

        Training does not teach it, so it can only be taken over.
        """
        if not config.model.signal_probability:
            return config
        if start is None or not start.config.signal_probability:
            raise InputError(
                "Training does not teach signal_probability. Set model.signal_probability=false, "
                "or pass --init with a model that has it. To learn a background, use --class."
            )
        if _predicts_the_same(config.model, start.config):
            return config
        print("signal_probability is dropped, since it was learnt for the starting model alone")
        return replace(config, model=replace(config.model, signal_probability=False))

    def with_stopping_rule(
        self, config: RunConfig, start: TopModel | None, tasks: Sequence[Task]
    ) -> RunConfig:
        """Decide whether the starting model is epoch 0, and whether training may stop early.

        Only a start that already predicts all that the new model does can be its epoch 0.
        """
        known_tasks = {task.name for task in getattr(start, "own_tasks", ())}
        has_new_tasks = any(task.name not in known_tasks for task in tasks)
        if start is None or has_new_tasks or not _predicts_the_same(config.model, start.config):
            return replace(config, training=replace(config.training, keep_start=False))
        config = self._with_defaults(config, keep_start=True)
        # A new input starts with no effect, and may take many epochs to gain anything.
        if _has_new_inputs(config.model, start.config) or "epochs" in self.chosen("training"):
            return config
        return self._with_defaults(config, patience=PATIENCE)

    def resumed(self, stored: RunConfig, folder: Path, stored_preset: str | None) -> RunConfig:
        """Return the stored settings. Only the number of epochs and the patience may change.

        `stored_preset` is the one that they came from, which release 1 did not note.
        """
        if self.preset and stored_preset and self.preset != stored_preset:
            raise _started_otherwise(folder, f"the preset {stored_preset}, not {self.preset}")
        config = updated(stored, self.changes)
        check_same_settings(stored, config, folder)
        if "epochs" in self.chosen("training"):
            config = self._with_defaults(config, patience=0)
        return config

    def _with_defaults(self, config: RunConfig, **training: Any) -> RunConfig:
        """Set these training settings, unless the user has chosen them."""
        chosen = self.chosen("training")
        defaults = {name: value for name, value in training.items() if name not in chosen}
        return replace(config, training=replace(config.training, **defaults))


def check_same_settings(stored: RunConfig, config: RunConfig, folder: Path) -> None:
    """Refuse to go on with the run in `folder` if anything but its duration has changed."""
    before = flattened(asdict(stored))
    after = flattened(asdict(config))
    for key in before:
        if before[key] != after[key] and key not in DURATION:
            raise _started_otherwise(folder, f"{key} = {before[key]}, not {after[key]}")


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Turn options such as `model.width=96` into the `settings` of `train`."""
    settings = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals or "." not in key:
            raise InputError(f"--set {assignment}: write it as in --set model.width=96.")
        settings[key.strip()] = parse_yaml(value)
    return settings


def flattened(sections: Changes) -> dict[str, Any]:
    """Return the settings under keys such as `model.width`."""
    return {
        f"{section}.{name}": value
        for section, values in sections.items()
        for name, value in values.items()
    }


def _add_change(changes: Changes, key: str, value: Any) -> None:
    """`key` is a setting such as `model.width`, or a whole section such as `model`."""
    section, _, name = key.partition(".")
    values = {name: value} if name else value
    if isinstance(values, Mapping):
        changes[section] = {**changes.get(section, {}), **values}
    else:
        changes[section] = values  # this is no section, which `Request.config` will explain


def _has_new_inputs(model: ModelConfig, start: ModelConfig) -> bool:
    new_own = set(model.inputs) - set(start.inputs)
    new_optional = set(model.optional_inputs) - set(start.optional_inputs)
    return bool(new_own or new_optional)


def _predicts_the_same(model: ModelConfig, start: ModelConfig) -> bool:
    """Whether `model` is `start`, but for its inputs and for heads that it has dropped."""
    restored = replace(
        model,
        count_tops=model.count_tops or start.count_tops,
        signal_probability=model.signal_probability or start.signal_probability,
        classes=model.classes or start.classes,
        inputs=start.inputs,
        input_centres=start.input_centres,
        input_spreads=start.input_spreads,
        optional_inputs=start.optional_inputs,
    )
    return restored == start


def _started_otherwise(folder: Path, difference: str) -> InputError:
    return InputError(
        f"{folder} was started with {difference}. Go on with the same settings, or start anew in "
        "another folder."
    )
