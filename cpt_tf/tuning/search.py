"""A KerasTuner search, from files to a config that `train` accepts."""

import csv
import io
import os
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import tensorflow as tf

from cpt_tf.batches.dataset import make_dataset
from cpt_tf.events.acceptance import Acceptance
from cpt_tf.events.classes import Classes
from cpt_tf.io.reading.event_file import ReadOptions
from cpt_tf.io.reading.inputs import Files
from cpt_tf.models.storage import weights_digest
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
from cpt_tf.tuning.tuner import ALGORITHMS, PROJECT, make_tuner, saving_atomically

FORMAT_VERSION = 1
STAMP = "search.json"
BEST_CONFIG = "best.yaml"
TRIALS = "trials.csv"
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
    """Search for the best settings, or go on with the search in `output`.

    It returns the path of best.yaml, which `train` takes as its `config`. A worker of a
    distributed search returns None.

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
    folder, stored = _open_search(output, overwrite=overwrite)
    classes = list(files) if isinstance(files, Classes) else []
    hypermodel = HyperModel(classes=classes, init=init)
    start = hypermodel.start

    base = request.config(start)
    if stored:
        base = request.resumed(stored_config(stored, folder / STAMP), folder, stored.get("preset"))
    if space is None:
        space = stored.get("space") or default_space(flattened(request.changes), hypermodel.space)
    hypermodel.space = load_space(space, base)
    for key in hypermodel.space.keys() & (settings or {}).keys():
        warn(f"{key} is in the search space, so the value given for it is not used.")

    is_from_scratch = not stored and start is None
    sample = load_sample(
        files,
        validation,
        replace(options, selection=base.selection),
        request.requirements(base, keep_num_tops=not is_from_scratch),
        validate_on_first=release_1.wrote(stored),
    )
    if is_from_scratch:
        base = request.adapted(base, sample, start=None)
        base = request.with_signal_head(base, start=None)
    hypermodel.base = base

    search = as_stored({"algorithm": algorithm, "space": hypermodel.space, **asdict(base)})
    if start is not None:
        search["init_sha256"] = weights_digest(start)
    if stored:
        _check_same_search(folder, stored, search, sample)
    elif not _is_worker():
        stamp = {"format_version": FORMAT_VERSION, "preset": request.preset_name}
        with atomic_output(folder, overwrite=True, contents=CONTENTS) as draft:
            write_stamp(draft / STAMP, stamp | search | sample.notes)

    print(f"device: {runtime.device()}", flush=True)
    sample = sample.configured(base)
    training = make_dataset(sample.training, batching(base))
    held_out = make_dataset(sample.validation, validation_batching(base))
    with writing(folder, tf.errors.ResourceExhaustedError), saving_atomically():
        tuner = make_tuner(algorithm, trials, hypermodel, folder)
        tuner.search(training, validation_data=held_out, epochs=base.training.epochs, verbose=0)
    if _is_worker():
        return None
    _write_results(tuner, hypermodel, folder)
    if folder != output:
        adopt_replacement(output, CONTENTS)
    return output / BEST_CONFIG


def _is_worker() -> bool:
    return os.environ.get("KERASTUNER_TUNER_ID", "chief") != "chief"


def _open_search(output: Path, *, overwrite: bool) -> tuple[Path, dict[str, Any]]:
    """Return the folder to search in, and the stamp of the search that goes on there, if any."""
    if not overwrite:
        for folder in (output / REPLACEMENT, output):
            if (folder / STAMP).is_file():
                return folder, read_stamp(folder / STAMP, FORMAT_VERSION)
    # A chief and its workers start together, and may find each other's files.
    is_distributed = "KERASTUNER_TUNER_ID" in os.environ
    check_output(output, overwrite=overwrite or is_distributed, is_folder=True)
    folder = output / REPLACEMENT if overwrite else output
    return folder, {}


def _check_same_search(
    folder: Path, stored: dict[str, Any], search: dict[str, Any], sample: Sample
) -> None:
    known = stored | completed_sections(stored)
    if not sample.matches(stored) or any(known.get(key) != search[key] for key in search):
        raise InputError(
            f"{folder} holds a search with other events or settings. Repeat that command to "
            "go on with it, choose another folder, or pass --overwrite."
        )


def _write_results(tuner: keras_tuner.Tuner, hypermodel: HyperModel, folder: Path) -> None:
    """Write a table of the finished trials, best first, and the settings of the best one."""
    trials = tuner.oracle.get_best_trials(len(tuner.oracle.trials))
    trials = [trial for trial in trials if trial.status == "COMPLETED"]
    if not trials:
        raise InputError(
            f"{folder}: no trial finished. Their errors are in {PROJECT}/*/trial.json."
        )
    table = io.StringIO()
    writer = csv.writer(table, lineterminator="\n")
    writer.writerow(["trial", hypermodel.objective.name, "epochs", *hypermodel.space])
    for trial in trials:
        values = trial.hyperparameters.values
        epochs = values.get("tuner/epochs", hypermodel.base.training.epochs)
        cells = [trial.score, epochs, *(values[key] for key in hypermodel.space)]
        rounded = (f"{cell:.4g}" if isinstance(cell, float) else cell for cell in cells)
        writer.writerow([trial.trial_id, *rounded])
    write_text(folder / TRIALS, table.getvalue())
    best = hypermodel.config(trials[0].hyperparameters)
    write_text(folder / BEST_CONFIG, to_yaml(asdict(best)))
