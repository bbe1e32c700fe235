"""How one model's training is set up: as a new run, for classes alone, or to resume.

Nothing is written until the events and the settings have passed their checks.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import keras
import tensorflow as tf

from cpt_tf.batches.augment import BOTTOM
from cpt_tf.events.classes import Classes
from cpt_tf.events.container import Events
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
        """Whether only a classifier learns, on the starting model's reconstruction."""
        return isinstance(self.files, Classes) and self.init.name is not None

    def new_run(self, run: RunFolder) -> Setup:
        """Begin a run from scratch, or a fine-tuning. The events settle the open settings."""
        start = self.init.of_fold(self.fold)
        config = self.request.config(start)
        sample = self._load_sample(config, start, keep_num_tops=False)
        config = self.request.adapted(config, sample, start)
        config = self.request.with_signal_head(config, start)
        config = self.request.with_stopping_rule(config, start, self.tasks)
        setup = self._setup(config, sample, start)
        run.start(config, self._notes(sample), self.fold)
        return setup

    def classes_run(self, run: RunFolder) -> Setup:
        """Begin to train a classifier on the starting model, whose settings stay as they are."""
        start = self.init.of_fold(self.fold)
        config = self.request.config(start)
        training = replace(config.training, keep_start=False, calibrate=False)
        config = replace(config, training=training)
        sample = self._load_sample(config, start, keep_num_tops=True)
        setup = self._setup(config, sample, start)
        run.start(config, self._notes(sample), self.fold)
        return setup

    def resumed_run(self, run: RunFolder) -> Setup:
        """Go on with the stored settings. A fold that has not begun takes those of the first."""
        folder = run.of_fold(self.fold)
        first = run.first_fold(self.fold)
        has_epochs = folder.started and (folder.path / LAST).exists()
        start: TopModel | None
        if has_epochs:
            start = cast(TopModel, load_model(folder.path / LAST))  # a single file holds no folds
        else:
            start = self.init.of_fold(self.fold)
        config = self._stored_config(first, folder)
        is_of_release_1 = folder.started and release_1.wrote(folder.stamp)
        sample = self._load_sample(
            config, start, keep_num_tops=True, validate_on_first=is_of_release_1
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
            fold_notes = {} if self.fold is None else self.fold.notes
            folder.start(config, self._notes(sample) | fold_notes)
        return setup

    def _load_sample(
        self,
        config: RunConfig,
        start: TopModel | None,
        *,
        keep_num_tops: bool,
        validate_on_first: bool = False,
    ) -> Sample:
        seen = None
        if start is not None:
            seen = start.provenance
            if seen is None:  # nobody noted what it was trained on
                seen = Provenance(is_complete=False)
        return load_sample(
            self.files,
            self.validation,
            replace(self.reading, selection=config.selection),
            self.request.requirements(config, keep_num_tops=keep_num_tops),
            fold=self.fold,
            seen=seen,
            scratch=self.scratch,
            validate_on_first=validate_on_first,
            for_calibration=config.training.calibrate,
            choose_anchor=self._choose_anchor,
        )

    def _choose_anchor(self, events: Events, path: str) -> Anchor:
        return Anchor.choose(self.init.of_fold(self.fold), events, path)

    def _setup(self, config: RunConfig, sample: Sample, start: TopModel | None) -> Setup:
        """Build and compile the model, with the weights of `start` if there is one."""
        sample = sample.configured(config)
        self._check_labels(config, sample)
        keras.utils.set_random_seed(config.training.seed)
        # Where two tasks have one name, the start's is kept.
        tasks = {task.name: task for task in (*self.tasks, *getattr(start, "own_tasks", ()))}
        steps_per_epoch = batching(config).steps(sample.training)
        with self.strategy.scope():
            model = compiled_model(config, steps_per_epoch, tasks.values())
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
            this_fold = None if self.fold is None else self.fold.notes["fold"]
            is_this_fold = folder.stamp.get("fold") in (None, this_fold)
            is_same = is_same and is_this_fold and sample.matches(folder.stamp)
        if not is_same:
            raise InputError(
                f"{folder.path} was started on other events, tags or weights. Resume with the "
                "same files and options, or start a new run with --init."
            )

    def _notes(self, sample: Sample) -> dict[str, Any]:
        """What the stamp of a new run says."""
        return {"preset": self.request.preset_name, **self.init.notes, **sample.notes}
