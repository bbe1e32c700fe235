"""A whole training run, from files to a run folder."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import tensorflow as tf

from cpt_tf.events.acceptance import Acceptance
from cpt_tf.events.classes import Classes
from cpt_tf.io.reading.event_file import ReadOptions
from cpt_tf.io.reading.inputs import Files
from cpt_tf.models.base import TopModel
from cpt_tf.models.folds import Folds
from cpt_tf.models.storage import load_model
from cpt_tf.support.atomic import PathLike, adopt_replacement, scratch_for
from cpt_tf.support.errors import InputError, require
from cpt_tf.tasks.base import Task
from cpt_tf.training.building import batching, compiled_model
from cpt_tf.training.calibrating import calibrate_best
from cpt_tf.training.distribution import make_strategy, worker_folder
from cpt_tf.training.fitting import fit
from cpt_tf.training.folder import CONTENTS, RunFolder, open_run
from cpt_tf.training.job import Job
from cpt_tf.training.request import Request
from cpt_tf.training.sample import Fold, first_file
from cpt_tf.training.starting_model import StartingModel

# The benchmarks take the first two from here, where every release has them.
__all__ = ["batching", "compiled_model", "train"]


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
    distribute: str | tf.distribute.Strategy | None = None,
    overwrite: bool = False,
    **reading: Any,
) -> TopModel | Folds:
    """Train a model, keep the run in the folder `output`, and return its best model.

    With `folds`, it returns an object with `reconstruct`, whose `models` are the folds.

    Args:
        files: with `Classes` of them, the model also learns to tell those apart. With `init`, it
            then learns nothing else.
        preset: `compact`, the default, `paper`, or a baseline's name.
        config: a YAML file of changes to the preset.
        settings: further changes, as in `{"training.epochs": 5}`.
        selection: the cuts on objects, as a `Selection` or as some of its fields in a dict.
        topology: what to reconstruct: `ttH`, `ttZ`, `ttW`, `tH`, `t` or a YAML file.
        validation: files to validate on. All events of `files` then train, test events too.
        init: a model to fine-tune. An epoch replaces it only if it is clearly better, training
            stops when it no longer gains, and the result is calibrated.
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
    first_file(files)  # a wrong name is reported before anything is written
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
    with worker_folder(strategy, Path(output), resume=resume) as path:
        run, resume = open_run(path, resume=resume, overwrite=overwrite)
        start = StartingModel(init)
        if resume:
            start = StartingModel.of_run(run, init)
            folds = _stored_folds(run, folds)
        job = Job(
            files=files,
            validation=validation,
            request=request,
            reading=options,
            init=start,
            tasks=tasks,
            strategy=strategy,
        )
        is_replacement = run.path != path
        if is_replacement:
            print(f"training in {run.path}; {path} is replaced once that has finished")
        for fold in _each_fold(folds):
            if fold is not None:
                print(f"fold {fold.index + 1} of {fold.count}")
            with scratch_for(path) if stream else nullcontext() as scratch:
                job_of_fold = replace(job, fold=fold, scratch=scratch)
                _train_one(job_of_fold, run, resume=resume, tensorboard=tensorboard)
            resume = True  # later folds take their settings from the first
        if is_replacement:
            adopt_replacement(path, CONTENTS)
        return load_model(path)


def _each_fold(count: int | None) -> list[Fold | None]:
    """A run without folds trains one model, whose fold is None."""
    if not count:
        return [None]
    return [Fold(index, count) for index in range(count)]


def _train_one(job: Job, run: RunFolder, *, resume: bool, tensorboard: bool) -> None:
    """Train the model of a run, or that of one fold."""
    if resume and run.first_fold(job.fold).started:
        setup = job.resumed_run(run)
    elif job.only_classes:
        setup = job.classes_run(run)
    else:
        setup = job.new_run(run)
    folder = run.of_fold(job.fold)
    fit(setup, folder, tensorboard=tensorboard)
    if setup.config.training.calibrate:
        calibrate_best(folder, setup.sample)


def _stored_folds(run: RunFolder, folds: int | None) -> int | None:
    stored: int | None = run.stamp.get("folds")
    if folds not in (None, stored):
        raise InputError(f"{run.path} was started with {stored or 'no'} folds. Drop --folds.")
    return stored
