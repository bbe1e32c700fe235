"""A run's settings: a preset, then a config file, then options, then what the events show."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cpt_tf.batches.store import Store
from cpt_tf.events.acceptance import Acceptance, checked_cuts
from cpt_tf.events.classes import Classes
from cpt_tf.events.columns import INPUT, input_names
from cpt_tf.events.topology import check_resonance_count
from cpt_tf.support.atomic import PathLike
from cpt_tf.support.errors import InputError, warn
from cpt_tf.support.migrations import completed_if_whole
from cpt_tf.support.schema import updated
from cpt_tf.support.yaml_files import parse_yaml, read_yaml
from cpt_tf.tasks.settings import ModelConfig
from cpt_tf.training.config import RunConfig
from cpt_tf.training.history import PATIENCE
from cpt_tf.training.labelled import Wanted
from cpt_tf.training.sample import Sample
from cpt_tf.training.survey import LARGE_JET_PT, WIDE, input_scaling, narrowed
from cpt_tf.training.topologies import topology_settings

if TYPE_CHECKING:  # the command line parses its settings before TensorFlow is started
    from cpt_tf.models.base import TopModel
    from cpt_tf.tasks.base import Task

# A mass this far from the model's is another particle's.
MASS_TOLERANCE = 0.1
FINE_TUNING_RATE = 1 / 3
# A resumed run may change these, and no others.
DURATION = ("training.epochs", "training.patience")
Changes = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Request:
    """What the user asked for. Only `changes` tells a choice from a default."""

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
        files: Any = None,
    ) -> "Request":
        """`settings` has keys such as `model.width`, or whole sections."""
        changes = {} if config is None else read_yaml(config)
        changes = completed_if_whole(changes, asdict(RunConfig()))
        named = changes.pop("preset", None)
        request = cls(preset or named, changes)
        try:
            request.config()
        except InputError as error:
            raise InputError(f"{config}: {error}" if config else str(error)) from error
        model = {} if topology is None else topology_settings(topology)
        model |= {"classes": list(files)} if isinstance(files, Classes) else {}
        given = [
            ("model", model),
            *(settings or {}).items(),
            ("selection", checked_cuts(selection)),
        ]
        for key, value in given:
            section, _, name = key.partition(".")
            values = {name: value} if name else value
            is_section = isinstance(values, Mapping)
            changes[section] = {**changes.get(section, {}), **values} if is_section else values
        request.config()
        return request

    @property
    def preset_name(self) -> str:
        return self.preset or "compact"

    def config(self, init: "TopModel | None" = None) -> RunConfig:
        """With `init`, its architecture and selection are the defaults, at a lower rate."""
        config = RunConfig.from_preset(self.preset_name)
        if init is not None:
            if self.preset and config.model.architecture != init.config.architecture:
                raise InputError(
                    f"The preset {self.preset} is no {init.config.architecture}, as the model to "
                    "start from is. Drop --preset or --init."
                )
            rate = config.training.learning_rate * FINE_TUNING_RATE
            has_classes = bool(self.changes.get("model", {}).get("classes"))
            # A classifier starts from nothing. It is stale once the reconstruction has changed.
            training: dict[str, Any] = {"learning_rate": rate, "calibrate": True}
            if has_classes:
                training = {"augment": False}
            config = replace(
                config,
                model=replace(init.config, classes=()),
                training=replace(config.training, **training),
                selection=init.selection or config.selection,
            )
        config = updated(config, self.changes)
        check_resonance_count(config.model.resonances)
        if init is None and config.model.has_decays and not self.changes.get("selection"):
            config = replace(config, selection=WIDE)
        cuts = config.selection
        least = (cuts.large_jet_pt or LARGE_JET_PT) if config.model.has_large_jets else None
        return replace(config, selection=replace(cuts, large_jet_pt=least))

    def wanted(self, config: RunConfig, *, is_fixed: bool) -> Wanted:
        """`is_fixed`: the number of tops no longer follows from the events."""
        model = config.model
        is_fixed = is_fixed or "num_tops" in self.changes.get("model", {})
        return Wanted(
            model.num_tops if is_fixed else None, model.count_tops, model.resonances, model.classes
        )

    def fitted(self, config: RunConfig, sample: Sample, is_new: bool = True) -> RunConfig:
        """With what the events show, where nothing was chosen. `is_new`: from scratch."""
        if not sample.top_counts:
            raise InputError(
                "No class has true tops to learn the reconstruction from. Pass --init."
            )
        config = self._with_tops(config, sample.top_counts, sample.mass)
        config = replace(config, model=self._with_labels(config.model, sample, is_new))
        config = replace(config, model=self._with_inputs(config.model, sample.training))
        if is_new and not self.changes.get("selection"):
            config = replace(config, selection=narrowed(config.selection, sample.training))
        if replace(config.selection, large_jet_pt=None) == WIDE:
            config = self._with_defaults(config, vary_acceptance=True)
        return config

    def with_signal_head(self, config: RunConfig, start: "TopModel | None") -> RunConfig:
        """Training does not teach `signal_probability`, so it can only be taken over."""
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
        self, config: RunConfig, start: "TopModel | None", tasks: Sequence["Task"]
    ) -> RunConfig:
        """Only a start that already predicts all that the new model does can be its epoch 0."""
        known_tasks = {task.name for task in getattr(start, "own_tasks", ())}
        has_new_tasks = any(task.name not in known_tasks for task in tasks)
        if start is None or has_new_tasks or not _predicts_the_same(config.model, start.config):
            return replace(config, training=replace(config.training, keep_start=False))
        config = self._with_defaults(config, keep_start=True)
        # A new input starts with no effect, and may take many epochs to gain anything.
        has_new_inputs = bool(_inputs_of(config.model) - _inputs_of(start.config))
        if has_new_inputs or "epochs" in self.changes.get("training", {}):
            return config
        return self._with_defaults(config, patience=PATIENCE)

    def _with_defaults(self, config: RunConfig, **training: Any) -> RunConfig:
        """With these training settings, unless the user has chosen them."""
        chosen = self.changes.get("training", {})
        defaults = {name: value for name, value in training.items() if name not in chosen}
        return replace(config, training=replace(config.training, **defaults))

    def _with_labels(self, model: ModelConfig, sample: Sample, is_new: bool) -> ModelConfig:
        path = next(iter(sample.top_counts.values()))
        if sample.anchor is not None and not model.has_decays:
            raise InputError(f"{path} has only jet indices. Train a model with decays on those.")
        if sample.anchor is not None and model.resonances != sample.anchor.model.config.resonances:
            warn(f"{path} has only jet indices, so do not trust the momenta of a new resonance.")
        if sample.training.has_same_signs and model.is_pair:
            if self.changes.get("model", {}).get("opposite_signs"):
                raise InputError(f"{path} has pairs of one sign. Drop model.opposite_signs.")
            print(f"{path} has pairs of one sign, so each top gets a sign of its own")
            model = replace(model, opposite_signs=False)
        if not model.has_decays or sample.training.has_roles:
            return model
        if is_new and model.decays is None:
            print(f"{path} has no daughters of the tops, so the model predicts the tops alone")
            return replace(model, decays=False)
        warn(
            f"{path} has no daughters of the tops. Only the tops' momenta are trained, so do not "
            "trust this model's roles, signs or daughters."
        )
        return model

    def _with_inputs(self, model: ModelConfig, store: Store) -> ModelConfig:
        """Those of the starting model keep their scaling."""
        chosen, offered = self.changes.get("model", {}), input_names(store.objects.fields)
        names = model.inputs
        if "inputs" not in chosen and model.architecture == "transformer":
            names = tuple(dict.fromkeys([*names, *offered]))
        if missing := [name for name in names if name not in offered]:
            raise InputError(
                f"The model needs the input '{missing[0]}', which the events lack. Name it under "
                "'inputs' in a --layout."
            )
        known = model.input_scaling if model.input_centres or model.input_spreads else {}
        scaling = [known.get(name) or input_scaling(store, name) for name in names]
        centres, spreads = (tuple(pair[place] for pair in scaling) for place in (0, 1))
        return replace(model, inputs=names, input_centres=centres, input_spreads=spreads)

    def _with_tops(
        self, config: RunConfig, top_counts: Mapping[int, str], mass: float
    ) -> RunConfig:
        chosen, most = self.changes.get("model", {}), max(top_counts)
        found: dict[str, Any] = {"num_tops": most}
        if len(top_counts) == 1:
            found["count_tops"] = False
        if (
            mass > 0
            and not config.model.mass_range
            and abs(mass / config.model.mass - 1) > MASS_TOLERANCE
        ):
            found["mass"] = round(mass, 1)
            if "mass" in chosen:
                warn(f"model.mass is {config.model.mass:g}, but the true ones are near {mass:.4g}.")
        model = updated(config.model, found | chosen)
        if most > model.num_tops:
            raise InputError(
                f"{top_counts[most]} has events with {most} true tops, and the model predicts "
                f"{model.num_tops}. Pass --set model.num_tops={most}."
            )
        return replace(config, model=model)

    def resumed(self, stored: RunConfig, folder: Path, preset: str | None) -> RunConfig:
        """The stored settings. Only the number of epochs and the patience may change.

        `preset` is the one that they came from, which release 1 did not note.
        """
        if self.preset and preset and self.preset != preset:
            raise _started_otherwise(folder, f"the preset {preset}, not {self.preset}")
        config = updated(stored, self.changes)
        check_same_settings(stored, config, folder)
        if "epochs" in self.changes.get("training", {}):
            config = self._with_defaults(config, patience=0)
        return config


def check_same_settings(stored: RunConfig, config: RunConfig, folder: Path) -> None:
    before, after = flattened(asdict(stored)), flattened(asdict(config))
    for key in before:
        if before[key] != after[key] and key not in DURATION:
            raise _started_otherwise(folder, f"{key} = {before[key]}, not {after[key]}")


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """`section.name=value` options."""
    settings = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals or "." not in key:
            raise InputError(f"--set {assignment}: write it as in --set model.width=96.")
        settings[key.strip()] = parse_yaml(value)
    return settings


def flattened(sections: Changes) -> dict[str, Any]:
    return {f"{name}.{k}": v for name, values in sections.items() for k, v in values.items()}


def _inputs_of(model: ModelConfig) -> set[str]:
    return {*(INPUT + name for name in model.inputs), *model.optional_inputs}


def _predicts_the_same(model: ModelConfig, start: ModelConfig) -> bool:
    """Whether `model` is `start`, but for its inputs and for heads that it has dropped."""
    inputs = ("inputs", "input_centres", "input_spreads", "optional_inputs")
    restored = replace(
        model,
        count_tops=model.count_tops or start.count_tops,
        signal_probability=model.signal_probability or start.signal_probability,
        classes=model.classes or start.classes,
        **{name: getattr(start, name) for name in inputs},
    )
    return restored == start


def _started_otherwise(folder: Path, difference: str) -> InputError:
    return InputError(
        f"{folder} was started with {difference}. Go on with the same settings, or start anew in "
        "another folder."
    )
