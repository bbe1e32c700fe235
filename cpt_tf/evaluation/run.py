"""Score models on files, and write metrics.json, plots and a report."""

import json
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from cpt_tf.evaluation.comparison import (
    Comparison,
    compare,
    has_other_count,
    is_scorable,
    other_count_message,
    true_counts,
)
from cpt_tf.evaluation.metrics import measure
from cpt_tf.evaluation.paper import RESOLUTIONS
from cpt_tf.events.acceptance import Acceptance, accepting, checked_cuts
from cpt_tf.events.container import PARTS, Events, part_of
from cpt_tf.events.selection import preselected
from cpt_tf.io.reading.event_file import ReadOptions
from cpt_tf.io.reading.inputs import Arrays, Files, is_in_memory, iterate_sources, locate
from cpt_tf.models.storage import Model, as_model, name_of, weights_digest
from cpt_tf.support.atomic import Contents, PathLike, atomic_output, check_output
from cpt_tf.support.errors import InputError, suggest, warn

DISPLAYED_EVENTS = 3
METRICS = "metrics.json"
# The plots of an earlier report, which need not all be in the next.
PLOTS = (
    "distributions|errors|against_(pt|jets)|response|(assignment_)?calibration|spectra|migration"
)
CONTENTS = Contents(METRICS, [rf"({PLOTS})\.png"])


def evaluate(
    files: Files | Arrays,
    model: Model | Sequence[Model],
    output: PathLike | None = None,
    *,
    split: str = "test",
    preselect: bool = False,
    paper: str | None = None,
    selection: Acceptance = None,
    overwrite: bool = False,
    **reading: Any,
) -> dict[str, Any]:
    """Score a model, and return what metrics.json holds. Further models go under `others`.

    Args:
        files: what `read_events` takes, or `Events`. Pass `split="all"` to score every one.
        output: the folder for metrics.json, report.html and the plots, if they are wanted.
        split: `test`, `validation` or `all`. Only `all` may hold events that were trained on.
        preselect: score only the events that pass the paper's preselection.
        paper: `ttH`, `ttbar`, `ttW` or `tttt`, to score against the paper's table for it.
        selection: a `Selection` in the place of the model's, or changes to that, as in
            `{"jet_pt": 30}`.
        **reading: the other options of `read_events`.
    """
    if split not in (choices := (*PARTS[1:], "all")):
        raise InputError(f"There is no split '{split}' to score. {suggest(split, choices)}")
    if paper is not None and paper not in RESOLUTIONS:
        raise InputError(f"The paper has no table for '{paper}'. {suggest(paper, RESOLUTIONS)}")
    options, cuts = ReadOptions.of(reading), checked_cuts(selection)
    locations = ["events in memory"] if is_in_memory(files) else locate(files)
    if output is not None:
        check_output(output, overwrite, is_folder=True)
    given = [model] if isinstance(model, str) or not isinstance(model, Sequence) else model
    if not given:
        raise InputError("No model was given.")
    models = {_new_name(given, place): as_model(one) for place, one in enumerate(given)}

    comparisons, metrics, displays = {}, [], []
    for name, one in models.items():
        with accepting(one, cuts):
            comparisons[name], notes, shown = _compare_files(one, files, options, split, preselect)
        notes = {"model": name, "files": list(map(str, locations)), **notes}
        metrics.append(notes | measure(comparisons[name], paper))
        displays.append((one, shown))
    result = metrics[0] | ({"others": metrics[1:]} if len(metrics) > 1 else {})
    if output is not None:
        from cpt_tf.evaluation.report import write_report  # Matplotlib takes a second

        with atomic_output(output, overwrite, CONTENTS) as draft, accepting(displays[0][0], cuts):
            draft.mkdir()
            (draft / METRICS).write_text(json.dumps(result, indent=2) + "\n")
            write_report(draft, comparisons, metrics, *displays[0])
    return result


def _compare_files(
    model: Any, files: Files | Arrays, options: ReadOptions, split: str, preselect: bool
) -> tuple[Comparison, dict[str, Any], Events]:
    pieces, shown, read, unusable = [], None, 0, 0
    seen: set[bool | None] = set()
    weights, other_counts = [], []
    for source in iterate_sources(files, replace(options, selection=model.selection)):
        is_reported = False
        weights.append(0.0)
        for place, events in enumerate(source.chunks()):
            read += len(events)
            if place == 0:
                if not events.has_roles:
                    source.require_truth()
                model.warn_if_unlike(events, str(source.path))
            if split != "all":
                events = events[part_of(events.event_number) == split]
            unusable += int(np.sum(~(usable := is_scorable(events))))
            if not len(events := events[usable]):
                continue
            is_other = has_other_count(model, events)
            other_counts += true_counts(events)[is_other].tolist()
            events = events[~is_other & (preselected(events) if preselect else True)]
            if not len(events):
                continue
            if not is_reported:
                seen.add(is_reported := model.has_seen(events))
                if is_reported:
                    _report_training_events(str(source.path), split)
            try:
                pieces.append(compare(model, events))
            except InputError as error:
                raise InputError(f"{source.path}: {error}") from error
            weights[-1] += float(np.abs(pieces[-1].weight).sum())
            shown = events[:DISPLAYED_EVENTS] if shown is None else shown
    if shown is None and other_counts:
        raise InputError(f"{source.path}: {other_count_message(model, other_counts[0])}")
    if shown is None:
        raise InputError(f"{source.path} has no event to score. {_why_none(split, read)}")
    notes = {
        "model_sha256": weights_digest(model),
        "selection": model.selection and asdict(model.selection),
        "split": split,
        "preselected": preselect,
        "trained_on": True if True in seen else seen.pop(),
        "events_read": read,
        "events_unusable": unusable,
        "events_with_other_tops": len(other_counts),
        "weight_shares": [weight / (sum(weights) or 1) for weight in weights],
    }
    return Comparison.concatenate(pieces), notes, shown


def _why_none(split: str, read: int) -> str:
    if not read:
        return "Give a file that holds events."
    if split == "all":
        return "All are invalid, lack true tops or fail the cuts. See `cpt-tf inspect`."
    return (
        f"--split {split} takes those whose number is {7 if split == 'test' else 3} modulo 8. "
        "Give more events, or pass --split all."
    )


def _report_training_events(path: PathLike, split: str) -> None:
    if split != "all":
        raise InputError(
            f"{path}: the model was trained on events of this {split} split. Give independent "
            "events, or pass --split all to score these regardless."
        )
    warn(f"{path}: the model was trained on some of these events, so the scores flatter it.")


def _new_name(models: Sequence[Model], place: int) -> str:
    names = [name_of(model) for model in models]
    return names[place] if names.count(names[place]) == 1 else f"{names[place]} ({place + 1})"
