"""Predict the tops of files, into one output or one for each file."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cpt_tf.events.acceptance import Acceptance, checked_cuts
from cpt_tf.io.reading.event_file import ReadOptions
from cpt_tf.io.reading.inputs import Arrays, Files, Location, is_in_memory, locate
from cpt_tf.models.storage import Model
from cpt_tf.prediction.each_file import predict_each
from cpt_tf.prediction.job import PredictionJob
from cpt_tf.prediction.running import Summary
from cpt_tf.support.atomic import PathLike
from cpt_tf.support.errors import InputError

# In the name of an output, it stands for that of the input.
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
    """Predict the tops, and write one row for each input event, in order, as the tree `tops`.

    Args:
        files: what `read_events` takes, or `Events`.
        model: a name, a path or a loaded model. An ONNX export runs without TensorFlow.
        output: with `{}` in it, each input gets its own output, named after it. A rerun then
            skips the finished ones, and an unreadable input is reported after the rest are done.
        keep: branches to copy from the input.
        variations: `"all"`, or the names or patterns of systematic variations. Each becomes the
            tree `tops_NAME`.
        selection: a `Selection` instead of the model's, or changes to that, as in
            `{"jet_pt": 30}`.
        samples: add this many joint draws from each event's posterior.
        seed: of those draws. By default it is 0.
        constrained: give the estimates as one physical event, as a kinematic fit does.
        truth: add the event's `weight`, and `true_NAME` for each momentum, sign and observable.
        jobs, scheduler: share the inputs among processes, or a Dask cluster's workers.
        overwrite: replace an existing output.
        **reading: the other options of `read_events`.
    """
    has_workers = bool(jobs or scheduler)
    if not isinstance(model, str | os.PathLike):
        if not hasattr(model, "predict_columns"):
            raise InputError(f"Give a model, or its name or path, not {type(model).__name__}.")
        if has_workers:
            raise InputError("Workers need a model's name or path. Save it first.")
    if seed is not None and not samples:
        raise InputError("--seed is for the draws from the posterior. Add --samples, or drop it.")
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs must be at least 1, not {jobs}.")
    if variations and Path(output).suffix.lower() == ".parquet":
        raise InputError("Variations need a table each, and Parquet has one. Write .root or .h5.")

    locations = [] if is_in_memory(files) else locate(files)
    job = PredictionJob(
        model=model,
        keep=tuple(dict.fromkeys(_as_tuple(keep))),  # each branch once
        options=ReadOptions.of(reading),
        cuts=checked_cuts(selection),
        is_one_file=len(locations) <= 1,
        variations=_as_tuple(variations),
        samples=samples,
        seed=seed or 0,
        constrained=constrained,
        truth=truth,
    )
    is_pattern = PLACEHOLDER in str(output)
    if is_in_memory(files):
        if has_workers or is_pattern:
            raise InputError("Events in memory go to one output, without workers.")
        return job.run(files, Path(output), overwrite=overwrite)
    if is_pattern:
        inputs = _inputs_by_output(locations, str(output))
        return predict_each(job, inputs, jobs=jobs, scheduler=scheduler, overwrite=overwrite)
    if has_workers:
        raise InputError("Workers write one output for each input: use --output 'tops/{}.root'.")
    _check_not_an_input(Path(output), locations)
    return job.run(locations, Path(output), overwrite=overwrite)


def _as_tuple(names: str | Sequence[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def _inputs_by_output(locations: list[Location], pattern: str) -> dict[Path, Location]:
    """Name an output after each input, and refuse names that clash."""
    inputs: dict[Path, Location] = {}
    for location in locations:
        output = Path(pattern.replace(PLACEHOLDER, location.path.stem))
        _check_not_an_input(output, locations)
        if output in inputs:
            raise InputError(
                f"{location} and {inputs[output]} would both be written to {output}. "
                "Predict them into different folders."
            )
        inputs[output] = location
    return inputs


def _check_not_an_input(output: Path, locations: list[Location]) -> None:
    if not output.exists():
        return
    local_inputs = (location.path for location in locations if isinstance(location.path, Path))
    if any(output.samefile(path) for path in local_inputs):
        raise InputError(f"{output} is also an input. Choose another name for the output.")
