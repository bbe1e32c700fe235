"""How one model's training is set up: as a new run, for classes alone, or to resume.

Nothing is written until the events and the settings have passed their checks.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import keras
import tensorflow as tf

from cpt_tf.events.classes import Classes
from cpt_tf.events.provenance import Provenance
from cpt_tf.io.reading.event_file import ReadOptions
from cpt_tf.io.reading.inputs import Files
from cpt_tf.models.base import TopModel
from cpt_tf.models.shipped import LAST
from cpt_tf.models.storage import load_model
from cpt_tf.support.errors import InputError, warn
from cpt_tf.tasks.base import Task
from cpt_tf.training import release_1
from cpt_tf.training.anchor import Anchor
from cpt_tf.training.building import batching, compiled_model, keep_reconstruction, start_from
from cpt_tf.training.checkpoints import restore_last
from cpt_tf.training.config import RunConfig
from cpt_tf.training.fitting import Setup
from cpt_tf.training.folder import RunFolder
from cpt_tf.training.request import Request, check_same_settings
from cpt_tf.training.sample import Fold, Sample, first_file, load_sample
from cpt_tf.training.starting_model import StartingModel
from cpt_tf.training.survey import usual_pair_masses

BOTTOM = 5


@dataclass(frozen=True)
class Job:
    """What `train` was given, for the whole run or for one fold of it.

    Attributes:
        scratch: where to keep the training events, if not in memory.
    """

    files: Files | Classes
    validation: Files | Classes | None
    request: Request
    reading: ReadOptions
    init: StartingModel
    tasks: Sequence[Task]
    strategy: tf.distribute.Strategy
    fold: Fold | None = None
    scratch: Path | None = None

    @property
    def only_classes(self) -> bool:
        return isinstance(self.files, Classes) and self.init.name is not None

    def new_run(self, run: RunFolder) -> Setup:
        """From scratch, or to fine-tune. The events settle what the settings leave open."""
        start = self.init.of_fold(self.fold)
        config = self.request.config(start)
        sample = self._sample(config, start, is_fixed=False)
        config = self.request.fitted(config, sample, is_new=start is None)
        config = self.request.with_signal_head(config, start)
        config = self.request.with_stopping_rule(config, start, self.tasks)
        setup = self._setup(config, sample, start)
        run.start(config, self._notes(sample), self.fold)
        return setup

    def classes_run(self, run: RunFolder) -> Setup:
        """A classifier on the starting model, whose settings stay as they are."""
        start = self.init.of_fold(self.fold)
        config = self.request.config(start)
        config = replace(
            config, training=replace(config.training, keep_start=False, calibrate=False)
        )
        sample = self._sample(config, start, is_fixed=True)
        setup = self._setup(config, sample, start)
        run.start(config, self._notes(sample), self.fold)
        return setup

    def resumed_run(self, run: RunFolder) -> Setup:
        """With the stored settings. A later fold takes those of the first."""
        folder = run.of_fold(self.fold)
        first = run.first_fold(self.fold)
        has_epochs = folder.started and (folder.path / LAST).exists()
        start: Any = load_model(folder.path / LAST) if has_epochs else self.init.of_fold(self.fold)
        config = self._stored_config(first, folder)
        stamp = folder.stamp if folder.started else {}
        sample = self._sample(
            config, start, is_fixed=True, validate_on_first=release_1.wrote(stamp)
        )
        self._check_same_events(sample, first, folder)
        setup = self._setup(config, sample, start)
        if has_epochs:
            steps = batching(config).steps(sample.training)
            setup = replace(setup, epochs_done=restore_last(setup.model, folder, steps))
        if setup.epochs_done > config.training.epochs:
            raise InputError(
                f"{folder.path} has already had {setup.epochs_done} epochs. Raise --epochs."
            )
        if folder.started:
            folder.write_config(config)
        else:
            folder.start(config, self._notes(sample) | (self.fold.notes if self.fold else {}))
        return setup

    def _sample(
        self,
        config: RunConfig,
        start: TopModel | None,
        *,
        is_fixed: bool,
        validate_on_first: bool = False,
    ) -> Sample:
        seen = None
        if start is not None:
            seen = start.provenance or Provenance(is_complete=False)
        return load_sample(
            self.files,
            self.validation,
            replace(self.reading, selection=config.selection),
            self.request.wanted(config, is_fixed=is_fixed),
            fold=self.fold,
            seen=seen,
            scratch=self.scratch,
            validate_on_first=validate_on_first,
            for_calibration=config.training.calibrate,
            choose_anchor=lambda *found: Anchor.choose(self.init.of_fold(self.fold), *found),
        )

    def _setup(self, config: RunConfig, sample: Sample, start: TopModel | None) -> Setup:
        sample = sample.as_set(config)
        self._check_labels(config, sample)
        keras.utils.set_random_seed(config.training.seed)
        tasks = {task.name: task for task in (*self.tasks, *getattr(start, "own_tasks", ()))}
        with self.strategy.scope():
            model = compiled_model(config, batching(config).steps(sample.training), tasks.values())
        model.check_labels(sample.training.labels)
        if start is not None and self.only_classes:
            keep_reconstruction(start, model)
            model.provenance = sample.provenance
            return Setup(config, sample, model, start)
        if start is not None:
            start_from(start, model)
        masses = usual_pair_masses(sample.training, is_wide=bool(config.model.mass_range))
        model.provenance = replace(sample.provenance, pair_masses=masses)
        return Setup(config, sample, model, start)

    def _check_labels(self, config: RunConfig, sample: Sample) -> None:
        architecture = config.model.architecture
        if architecture in ("triplets", "chi2") and not sample.training.has_parents:
            raise InputError(
                f"{first_file(self.files)} does not say which top each jet comes from, and "
                f"{architecture} learns from that. Add object_parent."
            )
        if config.training.retag and BOTTOM not in sample.training.objects.column("flavour"):
            warn(f"{first_file(self.files)} has no object_flavour of 5, so retag does nothing.")

    def _stored_config(self, first: RunFolder, folder: RunFolder) -> RunConfig:
        config = self.request.resumed(first.config, first.path, first.stamp.get("preset"))
        if folder.started:
            config = release_1.with_mass_of_fold(config, folder.config)
            check_same_settings(folder.config, config, folder.path)
        return config

    def _check_same_events(self, sample: Sample, first: RunFolder, folder: RunFolder) -> None:
        is_same = sample.has_digests(first.stamp)
        if folder.started:
            own_fold = self.fold.notes["fold"] if self.fold else None
            is_same &= sample.matches(folder.stamp) and folder.stamp.get("fold") in (None, own_fold)
        if not is_same:
            raise InputError(
                f"{folder.path} was started on other events, tags or weights. Resume with the "
                "same files and options, or start a new run with --init."
            )

    def _notes(self, sample: Sample) -> dict[str, Any]:
        return {"preset": self.request.preset_name, **self.init.notes, **sample.notes}
