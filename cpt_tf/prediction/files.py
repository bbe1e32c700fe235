"""Predict the tops of files, into one output or one for each file."""

import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from cpt_tf.events.acceptance import Acceptance, checked_cuts
from cpt_tf.io.containers.remote import RemoteError
from cpt_tf.io.reading.event_file import ReadOptions
from cpt_tf.io.reading.inputs import Arrays, Files, Location, is_in_memory, locate
from cpt_tf.io.writing.writers import check_table_output
from cpt_tf.models.storage import Model
from cpt_tf.prediction.job import PredictionJob
from cpt_tf.prediction.origin import is_finished, origin, task_digest
from cpt_tf.prediction.running import Summary
from cpt_tf.support.atomic import PathLike
from cpt_tf.support.errors import DataWarning, InputError, warn
from cpt_tf.support.scratch import remove_abandoned
from cpt_tf.support.workers import start_workers

PLACEHOLDER = "{}"


def predict(
    files: Files | Arrays,
    model: Model,
    output: PathLike,
    *,
    keep: Sequence[str] = (),
    variations: Sequence[str] = (),
    selection: Acceptance = None,
    samples: int = 0,
    seed: int | None = None,
    constrained: bool = False,
    truth: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    **reading: Any,
) -> Summary:
    """Write one row for each input event, in order, as the tree `tops`.

    Args:
        files: what `read_events` takes, or `Events`.
        model: a name, a path or a loaded model. An ONNX export runs without TensorFlow.
        output: with `{}` in it, each input gets its own output, named after it. A rerun then
            skips the finished ones, and an unreadable input is reported after the rest are done.
        keep: branches to copy from the input.
        variations: `"all"`, or the names or patterns of systematic variations. Each becomes the
            tree `tops_NAME`.
        selection: a `Selection` in the place of the model's, or changes to that, as in
            `{"jet_pt": 30}`.
        samples, seed: add this many joint draws from each event's posterior. The seed is 0.
        constrained: give the estimates as one physical event, as a kinematic fit does.
        truth: add the event's `weight`, and `true_NAME` for each momentum, sign and observable.
        jobs, scheduler: share the inputs among processes, or a Dask cluster's workers.
        **reading: the other options of `read_events`.
    """
    if not isinstance(model, str | os.PathLike):
        if not hasattr(model, "predict_columns"):
            raise InputError(f"Give a model, or its name or path, not {type(model).__name__}.")
        if jobs or scheduler:
            raise InputError("Workers need a model's name or path. Save it first.")
    if seed is not None and not samples:
        raise InputError("--seed is for the draws from the posterior. Add --samples, or drop it.")
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs must be at least 1, not {jobs}.")
    if variations and Path(output).suffix.lower() == ".parquet":
        raise InputError("Variations need a table each, and Parquet has one. Write .root or .h5.")
    locations = [] if is_in_memory(files) else locate(files)
    task = PredictionJob(
        model,
        tuple(dict.fromkeys([keep] if isinstance(keep, str) else keep)),
        ReadOptions.of(reading),
        checked_cuts(selection),
        is_one_file=len(locations) <= 1,
        variations=(variations,) if isinstance(variations, str) else tuple(variations),
        samples=samples,
        seed=seed or 0,
        constrained=constrained,
        truth=truth,
    )
    if not locations:
        if jobs or scheduler or PLACEHOLDER in str(output):
            raise InputError("Events in memory go to one output, without workers.")
        return task.run(files, Path(output), overwrite)
    if PLACEHOLDER in str(output):
        return _predict_each(task, locations, str(output), jobs, scheduler, overwrite)
    if jobs or scheduler:
        raise InputError("Workers write one output for each input: use --output 'tops/{}.root'.")
    _check_not_an_input(Path(output), locations)
    return task.run(locations, Path(output), overwrite)


def _predict_each(
    task: PredictionJob,
    locations: list[Location],
    pattern: str,
    jobs: int | None,
    scheduler: str | None,
    overwrite: bool,
) -> Summary:
    outputs: dict[Path, Location] = {}
    for location in locations:
        output = Path(pattern.replace(PLACEHOLDER, location.path.stem))
        _check_not_an_input(output, locations)
        if outputs.setdefault(output, location) is not location:
            raise InputError(
                f"{location} and {outputs[output]} would both be written to {output}. "
                "Predict them into different folders."
            )
    digest = task_digest(task)
    todo, failures = {}, []
    for output, location in outputs.items():
        try:
            if overwrite or not is_finished(output, digest, location):
                todo[output] = location
        except RemoteError as error:
            failures.append(str(error))
    for output, location in todo.items():
        if output.exists() and not overwrite:
            raise InputError(
                f"{output} already exists, and was not predicted from {location} as it is now, "
                "with this model, layout and options. Delete it, or pass --overwrite."
            )
        check_table_output(output, overwrite)

    total = Summary(skipped=len(outputs) - len(todo))
    for result in _run_all(task, todo, jobs, scheduler):
        if isinstance(result, str):
            failures.append(result)
        else:
            total.add(result)
    if failures:
        head = f"{len(failures)} of {len(outputs)} files failed, and the others are done."
        raise InputError(" ".join([head, *failures]))
    return total


def _run_all(
    task: PredictionJob, todo: dict[Path, Location], jobs: int | None, scheduler: str | None
) -> Iterator[Summary | str]:
    if not (jobs or scheduler):
        yield from (_run_one(task, location, output)[0] for output, location in todo.items())
        return
    # Workers may have another working directory.
    if Path(task.model).exists():
        task = replace(task, model=Path(task.model).resolve())
    if (layout := task.options.layout) is not None and Path(layout).is_file():
        task = replace(task, options=replace(task.options, layout=Path(layout).resolve()))
    with ExitStack() as stack:
        for folder in {output.parent for output in todo}:
            stack.callback(remove_abandoned, folder)  # the drafts of workers that were killed
        pool, _ = stack.enter_context(start_workers(jobs, scheduler))
        futures = [
            pool.submit(_run_one, task, Location(path.absolute(), tree), output.absolute(), True)
            for output, (path, tree) in todo.items()
        ]
        for future in futures:
            result, doubts = future.result()
            for doubt in doubts:
                warn(doubt)
            yield result


def _run_one(
    task: PredictionJob, location: Location, output: Path, remote: bool = False
) -> tuple[Summary | str, list[str]]:
    """The summary or the error, and on a worker the warnings, which nobody would see there."""
    with warnings.catch_warnings(record=remote) as caught:
        if remote:
            warnings.simplefilter("always", DataWarning)
        result: Summary | str
        try:
            # The output was checked; if it is there now, a worker died after writing it.
            source = origin(task_digest(task), location)
            result = task.run([location], output, overwrite=True, origin=source)
        except InputError as error:
            result = str(error)
    return result, [str(w.message) for w in caught or [] if w.category is DataWarning]


def _check_not_an_input(output: Path, locations: list[Location]) -> None:
    if output.exists() and any(isinstance(p, Path) and output.samefile(p) for p, _ in locations):
        raise InputError(f"{output} is also an input. Choose another name for the output.")
