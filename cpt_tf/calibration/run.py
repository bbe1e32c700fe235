"""Calibrate a model on simulated events, and store it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cpt_tf.calibration.fitting import Trials, effective_count, fit, held_out
from cpt_tf.calibration.outcomes import DRAWS, Arrays, outcomes_of
from cpt_tf.calibration.report import report
from cpt_tf.events.arrays import lengths
from cpt_tf.events.container import Events, part_of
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
# Of those, some are invalid, lack truth or have small weights. So many must be left in effect.
MIN_EFFECTIVE, MIN_BACKGROUND = 500, 200
FOLDS = 4
# The draws of so many events are in memory at once.
CHUNK = 20_000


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
        output: a `.keras` file, or a folder for a run in folds.
        background: simulated backgrounds after the same selection, for `signal_probability`.
        **reading: the other options of `read_events`.
    """
    loaded = as_keras_model(model)
    _check_output(Path(output), model, isinstance(loaded, Folds), overwrite)
    has_background = isinstance(background, Events) or bool(background)
    if has_background and not loaded.config.signal_probability:
        raise InputError(f"{name_of(model)} has no signal_probability. Drop --background.")

    def read(given: Files | Events) -> Events:
        if isinstance(given, Events):
            return given
        return read_events(given, selection=loaded.selection, **reading)

    events = read(files)
    others = read(background) if has_background else None
    if loaded.has_seen(events):
        warn(
            f"{name_of(model)} was trained on some of these events. It does better on those than "
            "on others, so its intervals may come out too narrow."
        )
    try:
        calibrated = fit_calibration(loaded, events, others)
    except InputError as error:
        label = "These events" if isinstance(files, Events) else _first_name(files)
        raise InputError(f"{label}: {error}") from error
    with _calibrated_as(loaded, calibrated.calibration):
        _save(loaded, Path(output), overwrite)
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
        trials = _trials(model, _with_tops_of(model, _usable(model, events)))
        parts = [trials]
        if background is not None:
            parts.append(_against(trials, _trials(model, _usable(model, background), truth=False)))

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
    if kept := [name for name in earlier if name not in refitted]:
        tables.append(f"The earlier correction stays for: {', '.join(kept)}.")
    elif model.config.signal_probability and background is None:
        tables.append("signal_probability stays as it is, since no background was given.")
    return Calibrated(Calibration(len(trials.weight), coefficients), "\n\n".join([head, *tables]))


def _usable(model: TopModel | Folds, events: Events) -> Events:
    model.check_inputs(events)
    events = model.select(events)
    is_for_test = part_of(events.event_number) == "test"
    return events[events.valid & np.isfinite(events.weight) & ~is_for_test]


def _with_tops_of(model: TopModel | Folds, events: Events) -> Events:
    """The events that have as many true tops as the model can predict."""
    if events.truth is not None:
        counts = lengths(events.truth)
        fits = counts == model.config.num_tops
        if model.config.count_tops:
            fits = counts <= model.config.num_tops
        events = events[fits & events.labelled]
    count = effective_count(events.weight)
    if count < MIN_EFFECTIVE:
        raise InputError(
            f"outside the test split, the valid events with {model.config.num_tops} true tops are "
            f"worth {count:,.0f} unweighted ones, and calibrating takes {MIN_EFFECTIVE}. Give more "
            "events of the model's process."
        )
    return events


def _trials(model: TopModel | Folds, events: Events, truth: bool = True) -> Trials:
    has_draws = truth and model.predicts_decays and events.truth is not None
    stated: list[Arrays] = []
    outcomes: list[Arrays] = []
    for start in range(0, max(len(events), 1), CHUNK):
        chunk = events[start : start + CHUNK]
        columns = model._predict_columns(
            chunk,
            eager=False,
            samples=DRAWS * has_draws,
            seed=0,
            constrained=False,
            draw_signs=False,
        )
        outcomes.append(outcomes_of(chunk, columns, model.config) if truth else {})
        stated.append(
            {
                name: values
                for name, values in columns.items()
                if isinstance(values, np.ndarray) and not name.startswith("sample_")
            }
        )
    found = {name: x for name, x in _joined(outcomes).items() if np.isfinite(x).any()}
    if truth and not found:
        raise InputError(
            "the model states no sigma or probability that this truth can check. Give a model with "
            "uncertainties and events with true tops, or a model with decays."
        )
    return Trials(_joined(stated), found, events.weight, _folds(events.event_number))


def _against(signal: Trials, background: Trials) -> Trials:
    """The trials of `signal_probability`. In each channel both weigh alike, as it assumes."""
    is_signal = np.repeat([1.0, 0.0], [len(signal.weight), len(background.weight)])
    both = Trials(
        _joined([signal.columns, background.columns]),
        {"signal_probability": is_signal},
        np.concatenate([signal.weight, background.weight]),
        np.concatenate([signal.fold, background.fold]),
    )
    leptons = np.rint(np.nansum(both.columns["top_leptonic_probability"], 1))
    weight = np.zeros(len(leptons))
    for count in np.unique(leptons):
        sides = [(leptons == count) & (is_signal == side) for side in (1, 0)]
        fewer = min(effective_count(both.weight[side]) for side in sides)
        for side in sides if fewer >= MIN_BACKGROUND else ():
            weight[side] = both.weight[side] * fewer / both.weight[side].sum()
    if not weight.any():
        raise InputError(
            f"no channel has {MIN_BACKGROUND} events of both the signal and the background. Give "
            "more background events that pass the same selection, or drop --background."
        )
    return replace(both, weight=weight)[weight != 0]


def _folds(event_number: np.ndarray) -> np.ndarray:
    """Copies of an event share its number, and stay together."""
    numbers, rank = np.unique(event_number, return_inverse=True)
    is_numbered = len(numbers) >= 10 * FOLDS
    return (rank if is_numbered else np.arange(len(rank))) % FOLDS


def _joined(pieces: list[Arrays]) -> Arrays:
    names = [name for name in pieces[0] if all(name in piece for piece in pieces)]
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in names}


@contextmanager
def _calibrated_as(model: TopModel | Folds, calibration: Calibration | None) -> Iterator[None]:
    singles = model.models if isinstance(model, Folds) else [model]
    before = [single.calibration for single in singles]
    model.calibration = calibration
    try:
        yield
    finally:
        for single, own in zip(singles, before, strict=True):
            single.calibration = own


def _first_name(files: Files) -> str:
    return str(files if isinstance(files, str | os.PathLike) else next(iter(files)))


def _check_output(output: Path, model: Model, has_folds: bool, overwrite: bool) -> None:
    if not has_folds and output.suffix != ".keras":
        raise InputError(f"{output}: a calibrated model is a .keras file. Change the extension.")
    if has_folds and isinstance(model, str | os.PathLike):
        is_replaced = Path(model).resolve().is_relative_to(output.resolve())
        if is_replaced:
            raise InputError(f"{output} holds the run itself. Choose another name for the output.")
    check_output(output, overwrite, is_folder=has_folds)


def _save(model: TopModel | Folds, output: Path, overwrite: bool) -> None:
    with atomic_output(output, overwrite=overwrite) as draft:
        if not isinstance(model, Folds):
            save_model(model, draft)
            return
        stamp = {"format_version": RUN_FORMAT_VERSION, "folds": len(model.models)}
        write_stamp(draft / RUN_STAMP, stamp)
        for index, fold in enumerate(model.models):
            save_model(fold, fold_folder(draft, index) / BEST)
