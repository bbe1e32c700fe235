"""Calibrate a model on simulated events, and store it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from cpt_tf.calibration.collecting import reconstruction_trials, signal_trials
from cpt_tf.calibration.fitting import fit, held_out
from cpt_tf.calibration.report import report
from cpt_tf.events.container import Events
from cpt_tf.io.reading.inputs import Files, read_events
from cpt_tf.models.base import TopModel
from cpt_tf.models.folds import Folds
from cpt_tf.models.shipped import BEST, RUN_FORMAT_VERSION, RUN_STAMP, fold_folder
from cpt_tf.models.storage import Model, as_keras_model, name_of, save_model
from cpt_tf.support.atomic import PathLike, atomic_output, check_output
from cpt_tf.support.errors import InputError, warn
from cpt_tf.support.stamps import write_stamp
from cpt_tf.tasks.calibration import Calibration

MIN_EVENTS = 2000


class Calibrated(NamedTuple):
    """The correction, and tables of how it does on events that it was not fitted to."""

    calibration: Calibration
    report: str


def calibrate(
    files: Files | Events,
    model: Model,
    output: PathLike,
    *,
    background: Files | Events = (),
    overwrite: bool = False,
    **reading: Any,
) -> Calibrated:
    """Write a copy of a model whose sigmas, draws and probabilities hold on these events.

    Its estimates and its chosen jets stay exactly as they are. Each earlier correction is replaced,
    unless these events cannot fit it. The test split is not used, so `evaluate` can still measure
    the copy on the same files.

    Args:
        files: 2,000 or more simulated events, after the selection of your analysis. With jet
            indices alone, only the assignment probability is calibrated.
        model: a shipped model's name, a run folder, a `.keras` file or a loaded model.
        output: a `.keras` file, or a folder for a run in folds.
        background: simulated backgrounds after the same selection, for `signal_probability`.
        **reading: the other options of `read_events`.
    """
    loaded = as_keras_model(model)
    _check_output(Path(output), model, has_folds=isinstance(loaded, Folds), overwrite=overwrite)
    has_background = isinstance(background, Events) or bool(background)
    if has_background and not loaded.config.signal_probability:
        raise InputError(f"{name_of(model)} has no signal_probability. Drop --background.")

    def read(given: Files | Events) -> Events:
        if isinstance(given, Events):
            return given
        return read_events(given, selection=loaded.selection, **reading)

    events = read(files)
    background_events = read(background) if has_background else None
    if loaded.has_seen(events):
        warn(
            f"{name_of(model)} was trained on some of these events. It does better on those than "
            "on others, so its intervals may come out too narrow."
        )
    try:
        calibrated = fit_calibration(loaded, events, background_events)
    except InputError as error:
        label = "These events" if isinstance(files, Events) else _first_name(files)
        raise InputError(f"{label}: {error}") from error
    with _calibrated_as(loaded, calibrated.calibration):
        _save(loaded, Path(output), overwrite=overwrite)
    return calibrated


def fit_calibration(
    model: TopModel | Folds, events: Events, background: Events | None = None
) -> Calibrated:
    """Fit the correction of a model's uncorrected predictions. The model is not changed."""
    if len(events) < MIN_EVENTS:
        raise InputError(
            f"calibrating takes at least {MIN_EVENTS:,} simulated events, and there are "
            f"{len(events):,}. Give more files."
        )
    if events.truth is None and not events.has_roles:
        raise InputError("there are no true tops or jet indices to calibrate on. Give simulation.")
    with _calibrated_as(model, None):
        trials = reconstruction_trials(model, events)
        parts = [trials]
        if background is not None:
            parts.append(signal_trials(model, trials, background))

    refitted: dict[str, tuple[float, ...]] = {}
    for part in parts:
        refitted |= fit(part).coefficients
    earlier = model.calibration.coefficients if model.calibration else {}
    coefficients = earlier | refitted
    tables = [report(part, held_out(part)) for part in parts]
    head = (
        f"Fitted to {len(trials.weight):,} events, without the test split. Each figure is before → "
        "after, and the second is of events that a trial fit had left out."
    )
    kept = [name for name in earlier if name not in refitted]
    if kept:
        tables.append(f"The earlier correction stays for: {', '.join(kept)}.")
    elif model.config.signal_probability and background is None:
        tables.append("signal_probability stays as it is, since no background was given.")
    calibration = Calibration(len(trials.weight), coefficients)
    return Calibrated(calibration, report="\n\n".join([head, *tables]))


@contextmanager
def _calibrated_as(model: TopModel | Folds, calibration: Calibration | None) -> Iterator[None]:
    """Give the model this calibration within the block, and then its former one again."""
    singles = model.models if isinstance(model, Folds) else [model]
    before = [single.calibration for single in singles]
    model.calibration = calibration
    try:
        yield
    finally:
        for single, former in zip(singles, before, strict=True):
            single.calibration = former


def _first_name(files: Files) -> str:
    if isinstance(files, str | os.PathLike):
        return str(files)
    return str(next(iter(files)))


def _check_output(output: Path, model: Model, *, has_folds: bool, overwrite: bool) -> None:
    if not has_folds and output.suffix != ".keras":
        raise InputError(f"{output}: a calibrated model is a .keras file. Change the extension.")
    if has_folds and isinstance(model, str | os.PathLike):
        is_replaced = Path(model).resolve().is_relative_to(output.resolve())
        if is_replaced:
            raise InputError(f"{output} holds the run itself. Choose another name for the output.")
    check_output(output, overwrite, is_folder=has_folds)


def _save(model: TopModel | Folds, output: Path, *, overwrite: bool) -> None:
    """Write a `.keras` file, or for folds a run folder that holds only their models."""
    with atomic_output(output, overwrite=overwrite) as draft:
        if not isinstance(model, Folds):
            save_model(model, draft)
            return
        stamp = {"format_version": RUN_FORMAT_VERSION, "folds": len(model.models)}
        write_stamp(draft / RUN_STAMP, stamp)
        for index, fold in enumerate(model.models):
            save_model(fold, fold_folder(draft, index) / BEST)
