"""A whole training run, from files to a run folder."""

import zlib
from collections.abc import Collection, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import keras
import tensorflow as tf

from cpt_tf.batches.dataset import Batching, make_dataset
from cpt_tf.events.acceptance import Acceptance
from cpt_tf.events.classes import Classes
from cpt_tf.events.provenance import Provenance
from cpt_tf.io.reading.event_file import ReadOptions
from cpt_tf.io.reading.inputs import Files
from cpt_tf.models.architectures import ARCHITECTURES
from cpt_tf.models.base import TopModel
from cpt_tf.models.folds import Folds
from cpt_tf.models.shipped import LAST, shipped_models
from cpt_tf.models.storage import load_model, weights_digest
from cpt_tf.models.transformer import restored_task
from cpt_tf.models.weights import transfer_weights
from cpt_tf.support.atomic import PathLike, adopt_replacement, scratch_for
from cpt_tf.support.errors import InputError, first_line, require, warn
from cpt_tf.tasks.base import Task
from cpt_tf.tasks.loss import MatchedLoss
from cpt_tf.training.anchor import Anchor
from cpt_tf.training.callbacks import Checkpoints, Progress, ValidationResolution
from cpt_tf.training.config import RunConfig
from cpt_tf.training.distribution import check_agreement, make_strategy, own_folder
from cpt_tf.training.folder import CONTENTS, LOGS, RunFolder, open_run
from cpt_tf.training.optimizers.schedule import make_optimizer
from cpt_tf.training.request import Request, check_same_settings
from cpt_tf.training.sample import Fold, Sample, first_file, is_from_release_1, load_sample
from cpt_tf.training.survey import usual_pair_masses


def train(
    files: Files | Classes,
    output: PathLike,
    *,
    preset: str | None = None,
    config: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
    selection: Acceptance = None,
    topology: PathLike | None = None,
    validation: Files | Classes | None = None,
    init: PathLike | None = None,
    tasks: Sequence[Task] = (),
    folds: int | None = None,
    resume: bool = False,
    stream: bool = False,
    tensorboard: bool = False,
    distribute: Any = None,
    overwrite: bool = False,
    **reading: Any,
) -> Any:
    """Train a model, keep the run in the folder `output`, and return its best model.

    Args:
        files: with `Classes` of them, the model also learns to tell those apart. With `init`, it
            then learns nothing else.
        preset: `compact`, the default, `paper`, or a baseline's name.
        config: a YAML file of changes to the preset.
        settings: further changes, as in `{"training.epochs": 5}`.
        selection: the cuts on objects, as a `Selection` or as some of its fields in a dict.
        topology: what to reconstruct: `ttH`, `ttZ`, `ttW`, `tH`, `t` or a YAML file.
        validation: files to validate on. All events of `files` then train, test events too.
        init: a model to start from.
        tasks: `Task` objects of your own, beside those that `init` has.
        folds: train this many models, each without the events of one remainder of the number.
        resume: continue the run in `output`, if there is one.
        stream: keep the events on disk, beside `output`, instead of in memory.
        tensorboard: log to `output`/tensorboard.
        distribute: `mirrored`, `multi-worker` or a `tf.distribute.Strategy`.
        overwrite: replace the run in `output`, once the new one has finished.
        **reading: the other options of `read_events`.
    """
    request = Request.of(preset, config, settings, selection, topology, files)
    first_file(files)
    if validation is not None and isinstance(files, Classes) != isinstance(validation, Classes):
        raise InputError(
            "Classes are validated on their own split, or on Classes. Drop --validation."
        )
    if tensorboard:
        require("tensorboard", "tune")
    if folds is not None and folds < 2:
        raise InputError(f"--folds must be at least 2, not {folds}.")
    strategy = make_strategy(distribute)
    options = ReadOptions.of(reading)
    with own_folder(strategy, Path(output), resume) as path:
        run, resume = open_run(path, resume, overwrite)
        job = Job(files, validation, request, options, init, tasks, tensorboard, strategy)
        if resume:
            job, folds = job.continuing(run), _stored_folds(run, folds)
        if run.path != path:
            print(f"training in {run.path}; {path} is replaced once that has finished")
        for fold in [Fold(index, folds) for index in range(folds)] if folds else [None]:
            if fold is not None:
                print(f"fold {fold.index + 1} of {fold.count}")
            with scratch_for(path) if stream else nullcontext() as scratch:
                job.run(run, fold, resume, scratch)
            resume = True  # later folds take their settings from the first
        if run.path != path:
            adopt_replacement(path, CONTENTS)
        return load_model(path)


@dataclass(frozen=True)
class Job:
    """`init_sha256` is what the weights of `init` were when the run was started."""

    files: Files | Classes
    validation: Files | Classes | None
    request: Request
    reading: ReadOptions
    init: PathLike | None
    tasks: Sequence[Task]
    tensorboard: bool
    strategy: Any
    init_sha256: str | None = None

    def continuing(self, run: RunFolder) -> "Job":
        """With the model that `run` started from."""
        stored = run.stamp.get("init")
        if self.init is not None and stored is None:
            raise InputError(
                f"{run.path} was started from scratch. Drop --init, or choose another folder."
            )
        job = replace(self, init=self.init or stored, init_sha256=run.stamp.get("init_sha256"))
        if self.init and stored and _init_name(self.init) != _init_name(stored):
            job._initial  # noqa: B018  (checks that it is the same model, moved)
        return job

    def run(self, run: RunFolder, fold: Fold | None, resume: bool, scratch: Path | None) -> None:
        """Train one model. Nothing is written until its events and settings have passed."""
        folder, first = run.of_fold(fold), run.of_fold(fold and Fold(0, fold.count))
        resume = resume and first.started
        stamp = folder.stamp if resume and folder.started else {}
        continues = bool(stamp) and (folder.path / LAST).exists()
        start: Any = load_model(folder.path / LAST) if continues else self._initial_model(fold)
        config = self._stored_config(first, folder) if resume else self.request.config(start)
        sample = load_sample(
            self.files,
            self.validation,
            replace(self.reading, selection=config.selection),
            self.request.wanted(config, resume, self._only_classes),
            fold=fold,
            seen=start and (start.provenance or Provenance(is_complete=False)),
            scratch=scratch,
            validate_on_first=is_from_release_1(stamp),
            choose_anchor=lambda *found: Anchor.choose(self._initial_model(fold), *found),
        )
        if not resume and not self._only_classes:
            config = self.request.fitted(config, sample, is_new=start is None)
        elif resume and not _has_same_events(sample, stamp, first.stamp, fold):
            raise InputError(
                f"{folder.path} was started on other events, tags or weights. Resume with the "
                "same files and options, or start a new run with --init."
            )
        sample = sample.as_set(config)
        model = self._model(config, sample, start)
        done = self._restore(model, config, sample, folder) if continues else 0
        if stamp:
            folder.write_config(config)
        elif resume and fold is not None:
            folder.start(config, self._notes(sample) | fold.notes)
        else:
            run.start(config, self._notes(sample), fold)
        self._fit(model, config, sample, folder, done)

    @property
    def _only_classes(self) -> bool:
        return isinstance(self.files, Classes) and self.init is not None

    def _stored_config(self, first: RunFolder, folder: RunFolder) -> RunConfig:
        config = self.request.resumed(first.config, first.path, first.stamp.get("preset"))
        if folder.started:
            own = folder.config  # release 1 fitted the mass to each fold's events
            config = replace(config, model=replace(config.model, mass=own.model.mass))
            check_same_settings(own, config, folder.path)
        return config

    def _notes(self, sample: Sample) -> dict[str, Any]:
        return {
            "preset": self.request.preset_name,
            "init": self.init and _init_name(self.init),
            "init_sha256": self.init and weights_digest(self._initial),
            **sample.notes,
        }

    @cached_property
    def _initial(self) -> Any:
        model = None if self.init is None else load_model(self.init)
        if self.init_sha256 is not None and weights_digest(model) != self.init_sha256:
            raise InputError(
                f"{self.init} is not the model that this run was started from. Give that one "
                "as --init, or start a new run."
            )
        return model

    def _initial_model(self, fold: Fold | None) -> Any:
        if not isinstance(model := self._initial, Folds):
            return model
        if fold is None or fold.count != len(model.models):
            raise InputError(f"{self.init} is in folds. Pass --folds {len(model.models)}.")
        return model.models[fold.index]

    def _model(self, config: RunConfig, sample: Sample, start: TopModel | None) -> TopModel:
        keras.utils.set_random_seed(config.training.seed)
        if config.model.architecture in ("triplets", "chi2") and not sample.training.has_parents:
            raise InputError(
                f"{first_file(self.files)} does not say which top each jet comes from, and "
                f"{config.model.architecture} learns from that. Add object_parent."
            )
        if config.training.retag and not (sample.training.objects.column("flavour") == 5).any():
            warn(f"{first_file(self.files)} has no object_flavour of 5, so retag does nothing.")
        with self.strategy.scope():
            tasks = {task.name: task for task in (*self.tasks, *getattr(start, "own_tasks", ()))}
            model = compiled_model(config, batching(config).steps(sample.training), tasks.values())
        if self._only_classes:
            model.freeze_reconstruction()
        model.check_labels(sample.training.labels)
        model.provenance = sample.provenance
        fresh = [] if start is None else transfer_weights(start, model)
        if not self._only_classes:
            masses = usual_pair_masses(sample.training, bool(config.model.mass_range))
            model.provenance = replace(sample.provenance, pair_masses=masses)
        elif not all(name.startswith("classes/") for name in fresh):
            raise InputError(
                f"With --init only the classes are learnt, so all else stays as in {self.init}. "
                "Change the model in a run without --class first."
            )
        if len(fresh) > len(model.weights) / 2:
            raise InputError(f"{self.init} has another architecture. Drop the model's settings.")
        return model

    def _restore(
        self, model: TopModel, config: RunConfig, sample: Sample, folder: RunFolder
    ) -> int:
        """Load the optimiser's state, and return how many epochs are done."""
        with self.strategy.scope():
            model.optimizer.build(model.trainable_variables)
        model.load_weights(folder.path / LAST)
        done = int(model.optimizer.iterations.numpy()) // batching(config).steps(sample.training)
        if done > config.training.epochs:
            raise InputError(f"{folder.path} has already had {done} epochs. Raise --epochs.")
        return done

    def _fit(
        self, model: TopModel, config: RunConfig, sample: Sample, folder: RunFolder, done: int
    ) -> None:
        batches, epochs = batching(config), config.training.epochs
        settings = zlib.crc32(repr((config, sample.notes)).encode())
        check_agreement(self.strategy, done, settings, len(sample.validation))
        print(
            f"{len(sample.training):,} training and {len(sample.validation):,} validation events; "
            f"{config.model.num_tops} tops; {model.count_params():,} parameters; "
            f"{done} of {epochs} epochs done\nobjects: {config.selection}",
            flush=True,
        )
        training = make_dataset(sample.training, replace(batches, first_epoch=done))
        validation = make_dataset(sample.validation, validation_batching(config))
        twin = type(model).from_config(
            {k: v for k, v in model.get_config().items() if k != "frozen"}
        )
        callbacks = [ValidationResolution(validation), Progress()]
        callbacks.append(Checkpoints(folder, folder.history()[:done], twin))
        if self.tensorboard:
            callbacks.append(keras.callbacks.TensorBoard(folder.path / LOGS, write_graph=False))
        if sample.anchor is not None:
            training, validation = map(sample.anchor.attached, (training, validation))
        try:
            model.fit(
                training,
                validation_data=validation,
                initial_epoch=done,
                epochs=epochs,
                callbacks=callbacks,
                shuffle=False,
                verbose=0,
            )
        except tf.errors.ResourceExhaustedError as error:
            raise InputError(
                f"{folder.path}: the disk or the memory is full ({first_line(error)}). Make room "
                "and pass --resume, or start anew with a smaller --batch-size."
            ) from error


def compiled_model(
    config: RunConfig, steps_per_epoch: int, tasks: Collection[Task] = ()
) -> TopModel:
    """With fresh copies of `tasks`."""
    training, before = config.training, keras.config.dtype_policy()
    keras.config.set_dtype_policy(training.precision)
    try:
        kind = ARCHITECTURES[config.model.architecture]
        copies = [restored_task(keras.saving.serialize_keras_object(task)) for task in tasks]
        own: dict[str, Any] = {"tasks": copies} if copies else {}
        model = kind(selection=config.selection, **own, **asdict(config.model))
        model.build()
    finally:
        keras.config.set_dtype_policy(before)
    optimizer = make_optimizer(training, training.epochs * steps_per_epoch)
    model.compile(optimizer, MatchedLoss(**asdict(config.loss)), jit_compile=training.xla)
    return model


def batching(config: RunConfig) -> Batching:
    t = config.training
    return Batching(
        t.batch_size, True, True, t.augment, t.retag, not t.xla, t.seed, 0, t.vary_acceptance
    )


def validation_batching(config: RunConfig) -> Batching:
    return Batching(config.training.batch_size, sort=True, ragged=not config.training.xla)


def _stored_folds(run: RunFolder, folds: int | None) -> int | None:
    stored: int | None = run.stamp.get("folds")
    if folds not in (None, stored):
        raise InputError(f"{run.path} was started with {stored or 'no'} folds. Drop --folds.")
    return stored


def _has_same_events(
    sample: Sample, own: dict[str, Any], first: dict[str, Any], fold: Fold | None
) -> bool:
    """`own` is the stamp of this fold or run, if it has begun, and `first` the first fold's."""
    if own and not sample.matches(own):
        return False
    if own.get("fold") not in (None, fold and fold.notes["fold"]):
        return False
    return bool(first.get("events_sha256", sample.digest) == sample.digest)


def _init_name(init: PathLike) -> str:
    """One that holds from any working directory."""
    is_shipped = str(init) in shipped_models() and not RunFolder(Path(init)).started
    return str(init if is_shipped else Path(init).resolve())
