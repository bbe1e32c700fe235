"""Score models on files, and write metrics.json, plots and a report."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

from cpt_tf.evaluation.backgrounds import measure_backgrounds, signal_entries
from cpt_tf.evaluation.bootstrap import differences
from cpt_tf.evaluation.metrics import all_figures, as_json, laid_out
from cpt_tf.evaluation.paper import RESOLUTIONS
from cpt_tf.evaluation.samples import NamedSamples, checked_samples, file_names
from cpt_tf.evaluation.scoring import Scoring
from cpt_tf.events.acceptance import Acceptance, accepting, checked_cuts
from cpt_tf.events.classes import Classes
from cpt_tf.events.container import PARTS
from cpt_tf.io.reading.event_file import ReadOptions
from cpt_tf.io.reading.inputs import Arrays, Files
from cpt_tf.models.storage import Model, as_model, name_of
from cpt_tf.support.atomic import Contents, PathLike, atomic_output, check_output
from cpt_tf.support.errors import InputError, suggest

METRICS = "metrics.json"
# The plots of an earlier report, which need not all be in the next.
PLOTS = (
    "distributions|errors|against_(pt|jets)|response|(assignment_)?calibration|spectra|migration"
    "|resonances|classes|intervals|linearity|backgrounds|events"
)
CONTENTS = Contents(METRICS, [rf"({PLOTS})\.png"])


class Scored(NamedTuple):
    scoring: Scoring
    figures: dict[str, Any]


def evaluate(
    files: Files | Arrays | Classes,
    model: Model | Sequence[Model],
    output: PathLike | None = None,
    *,
    split: str = "test",
    preselect: bool = False,
    paper: str | None = None,
    selection: Acceptance = None,
    where: str | None = None,
    background: NamedSamples | None = None,
    overwrite: bool = False,
    **reading: Any,
) -> dict[str, Any]:
    """Score a model, and return what metrics.json holds.

    Further models go under `others`, each with its `difference` from the first.

    Args:
        files: what `read_events` takes, or `Events`. Pass `split="all"` to score every one.
            With `Classes` of them, the classes are scored too, and the first is the signal.
        output: the folder for metrics.json, report.html and the plots, if they are wanted.
        split: `test`, `validation` or `all`. Only `all` may hold events that were trained on.
        preselect: score only the events that pass the paper's preselection.
        paper: `ttH`, `ttbar`, `ttW` or `tttt`, to score against the paper's table for it.
        selection: a `Selection` in the place of the model's, or changes to that, as in
            `{"jet_pt": 30}`.
        where: score only the events that pass this condition on predicted columns and the input's
            branches, as in `"nJet >= 4 and ttbar_mass < 400"`.
        background: files without tops by name, as in `{"Z + jets": "z.root"}`, to show beside the
            signal. They get the same split and cuts.
        **reading: the other options of `read_events`.
    """
    if split not in (choices := (*PARTS[1:], "all")):
        raise InputError(f"There is no split '{split}' to score. {suggest(split, choices)}")
    if paper is not None and paper not in RESOLUTIONS:
        raise InputError(f"The paper has no table for '{paper}'. {suggest(paper, RESOLUTIONS)}")
    options, cuts = ReadOptions.of(reading), checked_cuts(selection)
    samples = files.values() if isinstance(files, Classes) else [files]
    locations = [name for sample in samples for name in file_names(sample)]
    backgrounds = checked_samples(background or {}, "background")
    if not locations:
        raise InputError("No class was given.")
    if output is not None:
        check_output(output, overwrite, is_folder=True)
    given = [model] if isinstance(model, str) or not isinstance(model, Sequence) else model
    if not given:
        raise InputError("No model was given.")
    models = {_new_name(given, place): as_model(one) for place, one in enumerate(given)}

    scored = {}
    metrics = []
    for name, one in models.items():
        with accepting(one, cuts):
            scoring = Scoring(one, options, split=split, preselect=preselect, where=where)
            scoring.read(files)
            scoring.read_backgrounds(backgrounds)
            notes = {"model": name, "files": locations, **scoring.notes}
        scored[name] = Scored(scoring, all_figures(scoring.comparison, paper, one.added_tasks))
        metrics.append(notes | _metrics(*scored[name]))
    reference, *others = scored
    for name, own in zip(others, metrics[1:], strict=True):
        difference = _difference(scored[name], scored[reference], paper)
        own["difference"] = {"reference": reference, **difference}
    result = metrics[0] | ({"others": metrics[1:]} if len(metrics) > 1 else {})
    if output is not None:
        from cpt_tf.evaluation.report import write_report  # Matplotlib takes a second

        first = next(iter(models.values()))
        with atomic_output(output, overwrite, CONTENTS) as draft, accepting(first, cuts):
            draft.mkdir()
            (draft / METRICS).write_text(json.dumps(result, indent=2) + "\n")
            write_report(draft, {name: one.scoring for name, one in scored.items()}, metrics)
    return result


def _metrics(scoring: Scoring, figures: dict[str, Any]) -> dict[str, Any]:
    metrics = laid_out(scoring.comparison, figures)
    if scoring.training is not None:
        [task] = (task for task in scoring.model.added_tasks if task.name == "classes")
        metrics["tasks"]["classes"]["training_auc"] = as_json(task.measure(scoring.training)["auc"])
    if scoring.backgrounds:
        signal = signal_entries(scoring.comparison)
        metrics |= as_json(measure_backgrounds(signal, scoring.backgrounds))
    return metrics


def _difference(own: Scored, reference: Scored, paper: str | None) -> dict[str, Any]:
    """On the events that both have scored. Cuts on objects or predictions may make those fewer."""
    shared_figures = []
    for one, other in ((own, reference), (reference, own)):
        shared = one.scoring.shared_with(other.scoring)
        if shared is None:
            return {"events": 0}
        if shared is one.scoring.comparison:
            shared_figures.append(one.figures)
        else:
            shared_figures.append(all_figures(shared, paper, one.scoring.model.added_tasks))
    return {"events": len(shared or ()), **as_json(differences(*shared_figures))}


def _new_name(models: Sequence[Model], place: int) -> str:
    names = [name_of(model) for model in models]
    return names[place] if names.count(names[place]) == 1 else f"{names[place]} ({place + 1})"
