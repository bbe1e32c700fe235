"""Compare data with simulation, and write check.json, the plots and a report."""

import json
from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import partial
from typing import Any

from cpt_tf.checking.normalisation import Normalisation
from cpt_tf.checking.ranking import ranked, total_weight
from cpt_tf.checking.values import event_values
from cpt_tf.evaluation.metrics import as_json
from cpt_tf.evaluation.samples import (
    ChunkPredictor,
    Entries,
    NamedSamples,
    Sample,
    check_named_samples,
    file_names,
    read_sample,
)
from cpt_tf.evaluation.where import Where
from cpt_tf.events.acceptance import Acceptance, accepting, checked_cuts
from cpt_tf.io.reading.event_file import ReadOptions
from cpt_tf.io.reading.inputs import Arrays, Files
from cpt_tf.models.storage import Model, as_model, name_of, weights_digest
from cpt_tf.support.atomic import Contents, PathLike, atomic_output, check_output
from cpt_tf.support.errors import InputError

FORMAT_VERSION = 1
RESULTS = "check.json"
CONTENTS = Contents(RESULTS, [r"(inputs|outputs)\.png"])


def check(
    data: Files | Arrays,
    simulation: NamedSamples,
    model: Model,
    output: PathLike | None = None,
    *,
    luminosity: float | None = None,
    cross_section: Mapping[str, float] | None = None,
    sum_of_weights: Mapping[str, float] | None = None,
    where: str | None = None,
    selection: Acceptance = None,
    overwrite: bool = False,
    **reading: Any,
) -> dict[str, Any]:
    """Compare data with simulation in a model's inputs and outputs, and rank the disagreements.

    It needs no truth, and returns what check.json holds.

    Args:
        data: what `read_events` takes, or `Events`.
        simulation: the same for each sample, by name, as in `{"ttbar": "tt*.root", "Z": "z.root"}`.
        model: a name, a path or a loaded model.
        output: the folder for check.json, report.html and the plots, if they are wanted.
        luminosity: of the data, in fb⁻¹. Without it, the simulation is scaled to the data.
        cross_section: of each sample by name, in pb. One sample without a luminosity needs none.
        sum_of_weights: of a skimmed sample by name, before the skim. By default, that of its files.
        where: keep only the events that pass this condition, as in `evaluate`.
        selection: a `Selection` instead of the model's, or changes to that.
        overwrite: replace an existing output.
        **reading: the other options of `read_events`.
    """
    options = ReadOptions.of(reading)
    cuts = checked_cuts(selection)
    file_names(data)  # a missing file is reported before any work is done
    check_named_samples(simulation, "simulation")
    if not simulation:
        raise InputError("No simulation was given.")
    normalisation = Normalisation(luminosity, cross_section or {}, sum_of_weights or {})
    normalisation.check(simulation)
    if output is not None:
        check_output(output, overwrite, is_folder=True)

    loaded = as_model(model)
    with accepting(loaded, cuts):
        read = partial(
            read_sample,
            options=options,
            where=Where(where, loaded),
            predict=ChunkPredictor(loaded),
            values_of=lambda passed: event_values(loaded, passed.events, passed.columns),
        )
        observed = read("The data", data)
        simulated = {
            name: read(f"The simulation {name}", files) for name, files in simulation.items()
        }
        notes = {
            "format_version": FORMAT_VERSION,
            "model": name_of(model),
            "model_sha256": weights_digest(loaded),
            "selection": None if loaded.selection is None else asdict(loaded.selection),
            "where": where,
        }
    result: dict[str, Any] = as_json(notes | _compare(observed, simulated, normalisation))
    if output is not None:
        from cpt_tf.checking.report import write_report  # Matplotlib takes a second

        with atomic_output(output, overwrite, CONTENTS) as draft:
            draft.mkdir()
            (draft / RESULTS).write_text(json.dumps(result, indent=2) + "\n")
            write_report(draft, result)
    return result


def _compare(
    data: Sample, simulation: Mapping[str, Sample], normalisation: Normalisation
) -> dict[str, Any]:
    """The entries of check.json for the samples, and the ranking."""
    scales = normalisation.scales(data, simulation)
    scaled = {}
    summaries = {}
    for name, sample in simulation.items():
        scaled[name] = replace(sample.entries, weight=scales[name] * sample.entries.weight)
        summaries[name] = _summary(sample, scaled[name]) | {
            "cross_section": normalisation.cross_sections.get(name),
            "sum_of_weights": normalisation.sum_of_weights(name, sample),
            "scale": scales[name],
        }
    is_weighted = bool((data.entries.weight != 1).any())
    has_luminosity = normalisation.luminosity is not None
    return {
        "luminosity": normalisation.luminosity,
        "data": _summary(data, data.entries) | {"is_weighted": is_weighted},
        "simulation": summaries,
        "ranking": ranked(data.entries, scaled, with_total=has_luminosity),
    }


def _summary(sample: Sample, entries: Entries) -> dict[str, Any]:
    """`entries` are the sample's, with their final weights."""
    return {
        "files": sample.files,
        "events_read": sample.events_read,
        "events": len(entries),
        "negative_weights": (entries.weight < 0).sum(),
        "yield": total_weight(entries),
    }
