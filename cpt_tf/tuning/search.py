"""A KerasTuner search, from files to a config that `train` accepts."""

import contextlib
import csv
import io
import json
import os
from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import keras
import tensorflow as tf

from cpt_tf.batches.dataset import make_dataset
from cpt_tf.events.acceptance import Acceptance
from cpt_tf.events.classes import Classes
from cpt_tf.io.reading.event_file import ReadOptions
from cpt_tf.io.reading.inputs import Files
from cpt_tf.models.storage import save_weights, weights_digest
from cpt_tf.support import runtime
from cpt_tf.support.atomic import (
    REPLACEMENT,
    Contents,
    PathLike,
    adopt_replacement,
    atomic_output,
    check_output,
    write_text,
    writing,
)
from cpt_tf.support.errors import InputError, require, suggest, warn
from cpt_tf.support.migrations import completed_sections
from cpt_tf.support.stamps import as_stored, read_stamp, write_stamp
from cpt_tf.support.yaml_files import to_yaml
from cpt_tf.training import release_1
from cpt_tf.training.building import batching, validation_batching
from cpt_tf.training.folder import stored_config
from cpt_tf.training.request import Request, flattened
from cpt_tf.training.sample import Sample, load_sample
from cpt_tf.tuning.hypermodel import HyperModel, keras_tuner
from cpt_tf.tuning.space import Space, default_space, load_space

FORMAT_VERSION = 1
ALGORITHMS = ("hyperband", "bayesian", "random")
STAMP, BEST_CONFIG, TRIALS, PROJECT = "search.json", "best.yaml", "trials.csv", "trials"
CONTENTS = Contents(STAMP, [BEST_CONFIG, TRIALS, PROJECT])


def tune(
    files: Files | Classes,
    output: PathLike,
    *,
    algorithm: str = "hyperband",
    trials: int | None = None,
    space: Space | PathLike | None = None,
    preset: str | None = None,
    config: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
    selection: Acceptance = None,
    topology: PathLike | None = None,
    init: PathLike | None = None,
    validation: Files | Classes | None = None,
    overwrite: bool = False,
    **reading: Any,
) -> Path | None:
    """Search, or go on with the search in `output`. Returns best.yaml's path; on a worker, None.

    Args:
        algorithm: `hyperband`, `bayesian` or `random`.
        trials: how many. By default 20, or as many as Hyperband needs for the run's epochs.
        space: see `HyperModel`. The default one leaves out the settings that were given.
        init: with `Classes`, the model whose reconstruction they use. The search is on their AUC.

    Other arguments are those of `train`.
    """
    if algorithm not in ALGORITHMS:
        raise InputError(f"There is no algorithm '{algorithm}'. {suggest(algorithm, ALGORITHMS)}")
    if trials is not None and trials < 1:
        raise InputError(f"--trials must be at least 1, not {trials}.")
    require("tensorboard", "tune")
    request = Request.of(preset, config, settings, selection, topology, files)
    options = ReadOptions.of(reading)
    output = Path(output)
    folder, stored = _open_search(output, overwrite)
    hypermodel = HyperModel(classes=list(files) if isinstance(files, Classes) else (), init=init)
    base = request.config(start := hypermodel.start)
    if stored:
        base = request.resumed(stored_config(stored, folder / STAMP), folder, stored.get("preset"))
    if space is None:
        space = stored.get("space") or default_space(flattened(request.changes), hypermodel.space)
    hypermodel.space = load_space(space, base)
    for key in hypermodel.space.keys() & (settings or {}).keys():
        warn(f"{key} is in the search space, so the value given for it is not used.")
    sample = load_sample(
        files,
        validation,
        replace(options, selection=base.selection),
        request.wanted(base, is_fixed=bool(stored) or start is not None),
        validate_on_first=release_1.wrote(stored),
    )
    if not stored and start is None:
        base = request.with_signal_head(request.fitted(base, sample), start=None)
    hypermodel.base = base
    search = as_stored({"algorithm": algorithm, "space": hypermodel.space, **asdict(base)})
    search |= {} if start is None else {"init_sha256": weights_digest(start)}
    if stored:
        _check_same_search(folder, stored, search, sample)
    elif not _is_worker():
        stamp = {"format_version": FORMAT_VERSION, "preset": request.preset_name}
        with atomic_output(folder, True, CONTENTS) as draft:
            write_stamp(draft / STAMP, stamp | search | sample.notes)

    print(f"device: {runtime.device()}", flush=True)
    sample = sample.as_set(base)
    training = make_dataset(sample.training, batching(base))
    held = make_dataset(sample.validation, validation_batching(base))
    with writing(folder, tf.errors.ResourceExhaustedError), _atomic_state():
        tuner = _tuner(algorithm, trials, hypermodel, folder)
        tuner.search(training, validation_data=held, epochs=base.training.epochs, verbose=0)
    if _is_worker():
        return None
    _write_results(tuner, hypermodel, folder)
    if folder != output:
        adopt_replacement(output, CONTENTS)
    return output / BEST_CONFIG


def _is_worker() -> bool:
    return os.environ.get("KERASTUNER_TUNER_ID", "chief") != "chief"


def _open_search(output: Path, overwrite: bool) -> tuple[Path, dict[str, Any]]:
    """Where to search, and the stamp of the search that goes on there, if one does."""
    for folder in () if overwrite else (output / REPLACEMENT, output):
        if (folder / STAMP).is_file():
            return folder, read_stamp(folder / STAMP, FORMAT_VERSION)
    # A chief and its workers start together, and may find each other's files.
    check_output(output, overwrite or "KERASTUNER_TUNER_ID" in os.environ, is_folder=True)
    return output / REPLACEMENT if overwrite else output, {}


def _check_same_search(
    folder: Path, stored: dict[str, Any], search: dict[str, Any], sample: Sample
) -> None:
    known = stored | completed_sections(stored)
    if not sample.matches(stored) or any(known.get(key) != search[key] for key in search):
        raise InputError(
            f"{folder} holds a search with other events or settings. Repeat that command to "
            "go on with it, choose another folder, or pass --overwrite."
        )


@contextlib.contextmanager
def _atomic_state() -> Iterator[None]:
    """KerasTuner writes its files in place, so a kill could leave one empty and unreadable."""
    fatal = keras_tuner.errors.FatalError

    def save_json(path: PathLike, state: Any) -> str:
        write_text(path, text := json.dumps(state))
        return text

    def save_checkpoint(callback: Any) -> None:
        try:
            save_weights(callback.model, Path(callback.filepath))
        except InputError as error:
            raise fatal(error) from error  # any other would count against the trial

    utils: Any = require("keras_tuner.src.utils", "tune")
    saver = require("keras_tuner.src.engine.tuner_utils", "tune").SaveBestEpoch
    in_place = utils.save_json, saver._save_model
    utils.save_json, saver._save_model = save_json, save_checkpoint
    try:
        yield
    except fatal as error:
        raise InputError(str(error)) from error
    finally:
        utils.save_json, saver._save_model = in_place


def _tuner(algorithm: str, trials: int | None, hypermodel: HyperModel, folder: Path) -> Any:
    training = hypermodel.base.training
    kind, size = {
        "hyperband": (keras_tuner.Hyperband, {"max_epochs": training.epochs}),
        "bayesian": (keras_tuner.BayesianOptimization, {"num_initial_points": 5}),
        "random": (keras_tuner.RandomSearch, {}),
    }[algorithm]

    class Tuner(kind):  # type: ignore[misc, valid-type]
        def reload(self) -> None:
            super().reload()
            # A trial saved just before a kill, and not yet recorded, would count but never run.
            self.oracle.trials = {key: self.oracle.trials[key] for key in self.oracle.start_order}

        def _build_hypermodel(self, hp: Any) -> Any:
            keras.utils.set_random_seed(training.seed)  # so that a search can be repeated
            return super()._build_hypermodel(hp)

        def on_trial_begin(self, trial: Any) -> None:
            self.save()  # or a kill during the first trial would leave nothing to resume

        def on_trial_end(self, trial: Any) -> None:
            super().on_trial_end(trial)
            score = self.oracle.get_trial(trial.trial_id).score
            outcome = (
                "failed"
                if score is None
                else f"validation {hypermodel.objective.name[4:]} {score:.4f}"
            )
            print(f"trial {trial.trial_id}: {outcome}", flush=True)

    with contextlib.redirect_stdout(io.StringIO()):
        tuner = Tuner(
            hypermodel,
            hypermodel.objective,
            **size,
            seed=training.seed + 1,  # KerasTuner takes 0 for no seed
            directory=folder,
            project_name=PROJECT,
        )
    tuner.oracle.max_trials = trials or (None if algorithm == "hyperband" else 20)
    return tuner


def _write_results(tuner: Any, hypermodel: HyperModel, folder: Path) -> None:
    trials = tuner.oracle.get_best_trials(len(tuner.oracle.trials))
    trials = [trial for trial in trials if trial.status == "COMPLETED"]
    if not trials:
        raise InputError(
            f"{folder}: no trial finished. Their errors are in {PROJECT}/*/trial.json."
        )
    writer = csv.writer(table := io.StringIO(), lineterminator="\n")
    writer.writerow(["trial", hypermodel.objective.name, "epochs", *hypermodel.space])
    for trial in trials:
        values = trial.hyperparameters.values
        epochs = values.get("tuner/epochs", hypermodel.base.training.epochs)
        cells = [trial.score, epochs, *(values[key] for key in hypermodel.space)]
        rounded = (f"{cell:.4g}" if isinstance(cell, float) else cell for cell in cells)
        writer.writerow([trial.trial_id, *rounded])
    write_text(folder / TRIALS, table.getvalue())
    write_text(folder / BEST_CONFIG, to_yaml(asdict(hypermodel.config(trials[0].hyperparameters))))
