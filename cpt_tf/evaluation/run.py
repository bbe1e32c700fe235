"""Score models on files, and write metrics.json, plots and a report."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

from cpt_tf.evaluation.backgrounds import measure_backgrounds, signal_entries
from cpt_tf.evaluation.bootstrap import differences
from cpt_tf.evaluation.comparison import Comparison
from cpt_tf.evaluation.metrics import Measurements, Metrics, all_measurements, as_json, laid_out
from cpt_tf.evaluation.paper import RESOLUTIONS
from cpt_tf.evaluation.samples import NamedSamples, check_named_samples, file_names
from cpt_tf.evaluation.scoring import Scoring
from cpt_tf.events.acceptance import Acceptance, accepting, checked_cuts
from cpt_tf.events.classes import Classes
from cpt_tf.io.reading.event_file import ReadOptions
from cpt_tf.io.reading.inputs import Arrays, Files
from cpt_tf.models.interface import Predictor
from cpt_tf.models.storage import Model, as_model, name_of
from cpt_tf.support.atomic import Contents, PathLike, atomic_output, check_output
from cpt_tf.support.errors import InputError, suggest
from cpt_tf.tasks.classes import Classifier

SPLITS = ("validation", "test", "all")
METRICS = "metrics.json"
# The plots of an earlier report, which need not all be in the next.
PLOTS = (
    "distributions|errors|against_(pt|jets)|response|(assignment_)?calibration|spectra|migration"
    "|resonances|classes|intervals|linearity|backgrounds|events"
)
CONTENTS = Contents(METRICS, [rf"({PLOTS})\.png"])


class ScoredModel(NamedTuple):
    """A model's predictions, and what was measured of them on all its events."""

    scoring: Scoring
    measurements: Measurements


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
) -> Metrics:
    """Score a model against the truth, and return what metrics.json holds.

    Further models go under `others`, each with its `difference` from the first.

    Args:
        files: what `read_events` takes, or `Events`. Pass `split="all"` to score every one.
            With `Classes` of them, the classes are scored too, and the first is the signal.
        model: a name, a path or a loaded model, or a list of them to compare.
        output: the folder for metrics.json, report.html and the plots, if they are wanted.
        split: `test`, `validation` or `all`. Only `all` may hold events that were trained on.
        preselect: score only the events that pass the paper's preselection.
        paper: `ttH`, `ttbar`, `ttW` or `tttt`, to score against the paper's table for it.
        selection: a `Selection` instead of the model's, or changes to that, as in
            `{"jet_pt": 30}`.
        where: score only the events that pass this condition on predicted columns and the input's
            branches, as in `"nJet >= 4 and ttbar_mass < 400"`.
        background: files without tops by name, as in `{"Z + jets": "z.root"}`, to show beside the
            signal. They get the same split and cuts.
        overwrite: replace an existing output.
        **reading: the other options of `read_events`.
    """
    if split not in SPLITS:
        raise InputError(f"There is no split '{split}' to score. {suggest(split, SPLITS)}")
    if paper is not None and paper not in RESOLUTIONS:
        raise InputError(f"The paper has no table for '{paper}'. {suggest(paper, RESOLUTIONS)}")
    options = ReadOptions.of(reading)
    cuts = checked_cuts(selection)
    names_of_files = _names_of_files(files)
    backgrounds = background or {}
    check_named_samples(backgrounds, "background")
    if output is not None:
        check_output(output, overwrite, is_folder=True)
    models = _load_by_name(model)

    scored = {}
    metrics = {}
    for name, loaded in models.items():
        with accepting(loaded, cuts):
            scoring = Scoring(loaded, options, split=split, preselect=preselect, where=where)
            scoring.read(files)
            scoring.read_backgrounds(backgrounds)
            notes = {"model": name, "files": names_of_files, **scoring.notes}
        measurements = all_measurements(scoring.comparison, paper, loaded.added_tasks)
        scored[name] = ScoredModel(scoring, measurements)
        metrics[name] = notes | _metrics(scoring, measurements)

    first, *others = models
    for name in others:
        difference = _difference(scored[name], scored[first], paper)
        metrics[name]["difference"] = {"reference": first, **difference}
    result = dict(metrics[first])
    if others:
        result["others"] = [metrics[name] for name in others]

    if output is not None:
        from cpt_tf.evaluation.report import write_report  # Matplotlib takes a second

        scorings = {name: scored[name].scoring for name in models}
        # The event displays run the first model again, and need the same cuts.
        with atomic_output(output, overwrite, CONTENTS) as draft, accepting(models[first], cuts):
            draft.mkdir()
            (draft / METRICS).write_text(json.dumps(result, indent=2) + "\n")
            write_report(draft, scorings, list(metrics.values()))
    return result


def _names_of_files(files: Files | Arrays | Classes) -> list[str]:
    if not isinstance(files, Classes):
        return file_names(files)
    if not files:
        raise InputError("No class was given.")
    return [name for sample in files.values() for name in file_names(sample)]


def _load_by_name(given: Model | Sequence[Model]) -> dict[str, Predictor]:
    """Models that share a name are numbered by their position, as in `ttbar (2)`."""
    if isinstance(given, str) or not isinstance(given, Sequence):
        given = [given]
    if not given:
        raise InputError("No model was given.")
    names = [name_of(model) for model in given]
    models = {}
    for position, (name, model) in enumerate(zip(names, given, strict=True), start=1):
        unique_name = name if names.count(name) == 1 else f"{name} ({position})"
        models[unique_name] = as_model(model)
    return models


def _metrics(scoring: Scoring, measurements: Measurements) -> Metrics:
    """The measurements, with those on the training events and on the backgrounds."""
    metrics = laid_out(scoring.comparison, measurements)
    if scoring.training is not None:
        [classifier] = (task for task in scoring.model.added_tasks if isinstance(task, Classifier))
        training_auc = classifier.measure(scoring.training)["auc"]
        metrics["tasks"]["classes"]["training_auc"] = as_json(training_auc)
    if scoring.backgrounds:
        signal = signal_entries(scoring.comparison)
        metrics |= as_json(measure_backgrounds(signal, scoring.backgrounds))
    return metrics


def _difference(model: ScoredModel, reference: ScoredModel, paper: str | None) -> Metrics:
    """A model's measurements minus the reference's, on the events that both have scored.

    Cuts on objects or on predictions may leave each model with events that the other lacks.
    """
    of_model = model.scoring.shared_with(reference.scoring)
    of_reference = reference.scoring.shared_with(model.scoring)
    if of_model is None or of_reference is None:
        return {"events": 0}
    difference = differences(
        _measured_on(of_model, model, paper), _measured_on(of_reference, reference, paper)
    )
    return {"events": len(of_model), **as_json(difference)}


def _measured_on(comparison: Comparison, model: ScoredModel, paper: str | None) -> Measurements:
    if comparison is model.scoring.comparison:
        return model.measurements
    return all_measurements(comparison, paper, model.scoring.model.added_tasks)
