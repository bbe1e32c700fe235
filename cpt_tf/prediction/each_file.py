"""Predict each input into its own output, here or on workers, and skip the finished ones."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from cpt_tf.io.containers.remote import RemoteError
from cpt_tf.io.reading.inputs import Location
from cpt_tf.io.writing.writers import check_table_output
from cpt_tf.prediction.job import PredictionJob
from cpt_tf.prediction.origin import is_finished, job_digest, origin_of
from cpt_tf.prediction.running import Summary
from cpt_tf.support.errors import DataWarning, InputError, warn
from cpt_tf.support.scratch import remove_abandoned
from cpt_tf.support.workers import start_workers


class Failure(NamedTuple):
    """Why one file could not be predicted. It is reported once the others are done."""

    message: str


def predict_each(
    job: PredictionJob,
    inputs: Mapping[Path, Location],
    *,
    jobs: int | None,
    scheduler: str | None,
    overwrite: bool,
) -> Summary:
    """`inputs` holds the input for each output. The other arguments are those of `predict`."""
    digest = job_digest(job)
    unfinished = {}
    failures = []
    for output, location in inputs.items():
        try:
            if overwrite or not is_finished(output, digest, location):
                unfinished[output] = location
        except RemoteError as error:
            failures.append(str(error))
    for output, location in unfinished.items():
        if output.exists() and not overwrite:
            raise InputError(
                f"{output} already exists, and was not predicted from {location} as it is now, "
                "with this model, layout and options. Delete it, or pass --overwrite."
            )
        check_table_output(output, overwrite)

    results: Iterable[Summary | Failure]
    if jobs or scheduler:
        results = _predict_on_workers(job, unfinished, jobs=jobs, scheduler=scheduler)
    else:
        results = (_predict_file(job, location, output) for output, location in unfinished.items())
    total = Summary(skipped=len(inputs) - len(unfinished))
    for result in results:
        if isinstance(result, Failure):
            failures.append(result.message)
        else:
            total.add(result)
    if failures:
        overview = f"{len(failures)} of {len(inputs)} files failed, and the others are done."
        raise InputError(" ".join([overview, *failures]))
    return total


def _predict_file(job: PredictionJob, location: Location, output: Path) -> Summary | Failure:
    try:
        origin = origin_of(job_digest(job), location)
        # The output was checked. If it is there now, a worker died after writing it.
        return job.run([location], output, overwrite=True, origin=origin)
    except InputError as error:
        return Failure(str(error))


def _predict_on_workers(
    job: PredictionJob, inputs: Mapping[Path, Location], *, jobs: int | None, scheduler: str | None
) -> Iterator[Summary | Failure]:
    """Workers may have another working directory, so they are given absolute paths."""
    job = _with_absolute_paths(job)
    with ExitStack() as stack:
        for folder in {output.parent for output in inputs}:
            stack.callback(remove_abandoned, folder)  # the drafts of workers that were killed
        pool, _ = stack.enter_context(start_workers(jobs, scheduler))
        futures = []
        for output, location in inputs.items():
            absolute = Location(location.path.absolute(), location.tree)
            futures.append(pool.submit(_predict_as_worker, job, absolute, output.absolute()))
        for future in futures:
            result, messages = future.result()
            for message in messages:
                warn(message)
            yield result


def _with_absolute_paths(job: PredictionJob) -> PredictionJob:
    """The names of shipped models and of built-in layouts stay as they are."""
    if isinstance(job.model, str | os.PathLike) and Path(job.model).exists():
        job = replace(job, model=Path(job.model).resolve())
    layout = job.options.layout
    if layout is not None and Path(layout).is_file():
        job = replace(job, options=replace(job.options, layout=Path(layout).resolve()))
    return job


def _predict_as_worker(
    job: PredictionJob, location: Location, output: Path
) -> tuple[Summary | Failure, list[str]]:
    """Also return the warnings, which nobody would see on a worker."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        result = _predict_file(job, location, output)
    return result, [str(warning.message) for warning in caught if warning.category is DataWarning]
