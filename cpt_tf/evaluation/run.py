"""Score models on files, and write metrics.json, plots and a report."""

import json
from collections.abc import Sequence
from typing import Any

from cpt_tf.evaluation.metrics import measure
from cpt_tf.evaluation.paper import RESOLUTIONS
from cpt_tf.evaluation.scoring import Scoring
from cpt_tf.events.acceptance import Acceptance, accepting, checked_cuts
from cpt_tf.events.classes import Classes
from cpt_tf.events.container import PARTS
from cpt_tf.io.reading.event_file import ReadOptions
from cpt_tf.io.reading.inputs import Arrays, Files, is_in_memory, locate
from cpt_tf.models.storage import Model, as_model, name_of
from cpt_tf.support.atomic import Contents, PathLike, atomic_output, check_output
from cpt_tf.support.errors import InputError, suggest

METRICS = "metrics.json"
# The plots of an earlier report, which need not all be in the next.
PLOTS = (
    "distributions|errors|against_(pt|jets)|response|(assignment_)?calibration|spectra|migration"
    "|resonances|classes"
)
CONTENTS = Contents(METRICS, [rf"({PLOTS})\.png"])


def evaluate(
    files: Files | Arrays | Classes,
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
            With `Classes` of them, the classes are scored too, and the first is the signal.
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
    locations = [
        str(location)
        for sample in (files.values() if isinstance(files, Classes) else [files])
        for location in (["events in memory"] if is_in_memory(sample) else locate(sample))
    ]
    if not locations:
        raise InputError("No class was given.")
    if output is not None:
        check_output(output, overwrite, is_folder=True)
    given = [model] if isinstance(model, str) or not isinstance(model, Sequence) else model
    if not given:
        raise InputError("No model was given.")
    models = {_new_name(given, place): as_model(one) for place, one in enumerate(given)}

    scorings, metrics = {}, []
    for name, one in models.items():
        with accepting(one, cuts):
            scorings[name] = scoring = Scoring(one, options, split, preselect)
            scoring.read(files)
            notes = {"model": name, "files": locations, **scoring.notes}
        metrics.append(notes | measure(scoring.comparison, paper, one.added_tasks))
        if scoring.training is not None:
            [task] = (task for task in one.added_tasks if task.name == "classes")
            metrics[-1]["tasks"]["classes"]["training_auc"] = task.measure(scoring.training)["auc"]
    result = metrics[0] | ({"others": metrics[1:]} if len(metrics) > 1 else {})
    if output is not None:
        from cpt_tf.evaluation.report import write_report  # Matplotlib takes a second

        first = next(iter(models.values()))
        with atomic_output(output, overwrite, CONTENTS) as draft, accepting(first, cuts):
            draft.mkdir()
            (draft / METRICS).write_text(json.dumps(result, indent=2) + "\n")
            write_report(draft, scorings, metrics)
    return result


def _new_name(models: Sequence[Model], place: int) -> str:
    names = [name_of(model) for model in models]
    return names[place] if names.count(names[place]) == 1 else f"{names[place]} ({place + 1})"
