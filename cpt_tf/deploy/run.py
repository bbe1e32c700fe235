"""Export a model, and keep the result only if it agrees with Keras."""

import json
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import tensorflow as tf

from cpt_tf.deploy.check import TOLERANCE, example_inputs, largest_difference, with_serving_types
from cpt_tf.deploy.description import describe, describe_model
from cpt_tf.deploy.formats import FORMATS
from cpt_tf.deploy.objects_header import Reading, header_path, objects_header
from cpt_tf.deploy.onnx_file import embed_notes
from cpt_tf.deploy.signature import Run, Serving, trace
from cpt_tf.events.columns import OPTIONAL_INPUTS
from cpt_tf.events.kinds import MAX_OBJECTS
from cpt_tf.graphs.c.interface import prefix_of
from cpt_tf.models.base import TopModel
from cpt_tf.models.exported import ExportedModel, is_export
from cpt_tf.models.folds import Folds
from cpt_tf.models.interface import check_constrained
from cpt_tf.models.shipped import model_files
from cpt_tf.models.storage import Model, as_keras_model, name_of, weights_digest
from cpt_tf.support.atomic import PathLike, check_output, publish, scratch_for, writing
from cpt_tf.support.errors import InputError, require, suggest, warn
from cpt_tf.support.interruptions import uninterrupted

SUFFIXES = {".onnx": "onnx", ".pb": "frozen", ".tflite": "litert", ".c": "c"}
LITERT_SIZES = (8, 12, 16, 24, MAX_OBJECTS)
DESCRIPTION = "cpt_tf.json"
WITH_OBJECTS_HEADER = ("c", "onnx")


class Exported(NamedTuple):
    """The model's path, its JSON file's, and the largest difference from Keras.

    That is NaN for C where no compiler was found.
    """

    path: Path
    description: Path
    difference: float


def export(
    model: Model,
    output: PathLike,
    format: str | None = None,
    *,
    serving_version: int | None = 1,
    apply_selection: bool = False,
    fold: int | None = None,
    objects: Sequence[int] | None = None,
    float32: bool = False,
    all_inputs: bool = False,
    working_points: bool = False,
    constrained: bool = False,
    layout: PathLike | None = None,
    btag: str | None = None,
    btag_threshold: float | None = None,
    era: str | None = None,
    overwrite: bool = False,
) -> Exported:
    """Write a model with the serving signature, reload it, and compare it with Keras.

    Args:
        format: `savedmodel`, `frozen`, `onnx`, `litert` or `c`. By default, the extensions `.pb`,
            `.onnx`, `.tflite` and `.c` choose the last four.
        serving_version: a SavedModel goes into this subfolder of `output`; with None, into it.
        apply_selection: make the graph ignore objects that fail the model's selection.
        fold: of a run in folds, only this one. Otherwise the graph takes `event_number` too.
        objects: for LiteRT, the padded sizes, each of which becomes a signature. For C, the most.
        float32: for ONNX, make every input and output float32.
        all_inputs: also take every optional input that the model has learnt. Without them the
            export predicts otherwise than the model, and a warning says so. C always has them.
        working_points: of those, take only `working_point`.
        constrained: give the estimates as one physical event, as `predict` does with that option.
        layout, btag, btag_threshold, era: as for `read_events`. Their tagger's thresholds go into
            the JSON file, and into the C++ header beside a C or ONNX export.
    """
    path = Path(output)
    format = _checked_format(path, format, serving_version, float32=float32)
    sizes = _padded_sizes(format, objects, path)
    reading = Reading.of(layout, btag, btag_threshold, era)
    writer = FORMATS[format]
    for module in writer.needs:
        require(module, format)
    path, description = _output_paths(path, format, serving_version)
    loaded = _chosen_fold(model, fold)
    check_constrained(loaded, constrained)
    if apply_selection and loaded.selection is None:
        raise InputError(f"{name_of(model)} has no selection to apply. Drop --apply-selection.")
    if working_points and "working_point" not in loaded.optional_inputs:
        raise InputError(f"{name_of(model)} has not learnt working points. Drop --working-points.")
    _check_not_the_model(path, model)
    is_saved_model = format == "savedmodel"
    check_output(path, overwrite, is_folder=is_saved_model)
    headers = _headers(path, format)
    for companion in (description, *headers):
        # All the versions of a SavedModel share one description.
        check_output(companion, overwrite or is_saved_model, is_folder=False)

    optional = []
    if all_inputs or format == "c":
        optional = [name for name in OPTIONAL_INPUTS if name in loaded.optional_inputs]
    elif working_points:
        optional = ["working_point"]
    serving = trace(
        loaded,
        apply_selection=apply_selection,
        constrained=constrained,
        optional=optional,
        float32=float32,
        sizes=sizes,
    )
    example = with_serving_types(example_inputs(loaded, names=serving.inputs), serving)
    notes = describe(loaded, serving, format, writer.tensor_suffix)
    notes |= {"model": name_of(model), "model_sha256": weights_digest(loaded)}
    notes |= {"tagger": reading.tagger, "headers": [header.name for header in headers]}
    notes["jet_inputs"] = {name: str(source) for name, source in reading.jet_inputs.items()}
    with scratch_for(Path(output)) as scratch:
        # A C file has its own name in its text.
        draft = scratch / (path.name if format == "c" else f"model{path.suffix}")
        with writing(path, tf.errors.ResourceExhaustedError, tf.errors.OutOfRangeError):
            notes |= writer.write(serving, draft, example) or {}
        if format == "onnx":
            embed_notes(draft, notes | describe_model(loaded, serving))
        if format in WITH_OBJECTS_HEADER:
            text = objects_header(serving, path, format, reading)
            (scratch / header_path(path).name).write_text(text)
        trial_sizes = sizes or [min(example["kind"].shape[1], notes["max_objects"])]
        reloaded = writer.load(serving, draft)
        difference = _checked_difference(loaded, serving, reloaded, trial_sizes, path)
        (scratch / DESCRIPTION).write_text(json.dumps(notes, indent=2) + "\n")
        check_output(path, overwrite)
        with uninterrupted():
            for header in headers:
                publish(scratch / header.name, header)
            publish(draft, path)
            publish(scratch / DESCRIPTION, description)
    _warn_if_left_out(path, notes["inputs_left_out"])
    return Exported(path, description, difference)


def _output_paths(output: Path, format: str, serving_version: int | None) -> tuple[Path, Path]:
    """The paths of the export and of its JSON file."""
    if format != "savedmodel":
        return output, output.with_name(f"{output.name}.json")
    folder = output if serving_version is None else output / str(serving_version)
    return folder, output / DESCRIPTION


def _headers(path: Path, format: str) -> list[Path]:
    """The C and C++ headers that are written beside an export."""
    headers = []
    if format == "c":
        headers.append(path.with_suffix(".h"))
    if format in WITH_OBJECTS_HEADER:
        headers.append(header_path(path))
    return headers


def _check_not_the_model(path: Path, model: Model) -> None:
    sources = model_files(model) if isinstance(model, str | os.PathLike) else []
    if path.is_file() and any(path.samefile(source) for source in sources):
        raise InputError(f"{path} is the model itself. Choose another name for the output.")


def _checked_format(
    path: Path, requested: str | None, serving_version: int | None, *, float32: bool
) -> str:
    """The format to write, once it is clear that the path and the options suit it."""
    by_extension = SUFFIXES.get(path.suffix.lower())
    format = requested or by_extension or "savedmodel"
    if format not in FORMATS:
        raise InputError(f"There is no format '{format}'. {suggest(format, FORMATS)}")
    if by_extension not in (None, format):
        raise InputError(
            f"{path}: the extension is not that of the format {format}. Change either."
        )
    if serving_version not in (None, 1) and (format != "savedmodel" or serving_version < 0):
        raise InputError(
            f"{path}: --serving-version is for a SavedModel, and is not negative. Drop it."
        )
    if float32 and format != "onnx":
        raise InputError(f"{path}: --float32 is for ONNX. Drop it, or export to a .onnx file.")
    if format == "c":
        prefix_of(path)  # refuses a name that cannot begin a C name
    return format


def _checked_difference(
    model: TopModel | Folds, serving: Serving, run: Run | None, sizes: Sequence[int], path: Path
) -> float:
    if run is None:
        return math.nan
    difference = max(largest_difference(model, serving, run, size) for size in sizes)
    if difference > TOLERANCE:
        raise InputError(
            f"{path} was not written: reloaded, it differs from the Keras model by "
            f"{difference:.1e}. Export a model loaded with cpt_tf.load_model, or report this."
        )
    return difference


def _warn_if_left_out(path: Path, left_out: Sequence[str]) -> None:
    if left_out:
        warn(
            f"{path} does not take {', '.join(left_out)}, which the model has learnt. For files "
            "that have such inputs, it therefore predicts otherwise than `cpt-tf predict`. Export "
            "with --all-inputs (in Python, cpt_tf.export with all_inputs=True)."
        )


def _padded_sizes(format: str, objects: Sequence[int] | None, path: Path) -> tuple[int, ...]:
    """The numbers of objects for `Serving.sizes`, from the option `objects`."""
    if objects is None:
        return LITERT_SIZES if format == "litert" else ()
    if format not in ("litert", "c"):
        raise InputError(f"{path}: --objects is for LiteRT and C. {format} takes any number.")
    if format == "c" and len(objects) > 1:
        raise InputError(f"{path}: for C, --objects is one number, the most that an event has.")
    if not objects or not all(size in range(1, MAX_OBJECTS + 1) for size in objects):
        raise InputError(f"{path}: --objects takes sizes from 1 to {MAX_OBJECTS}, not {objects}.")
    return tuple(sorted(set(map(int, objects))))


def _chosen_fold(model: Model, fold: int | None) -> TopModel | Folds:
    if is_export(model) or isinstance(model, ExportedModel):
        raise InputError(f"{name_of(model)} is itself an export. Give the model that it came from.")
    loaded = as_keras_model(model)
    if fold is None:
        return loaded
    if not isinstance(loaded, Folds) or not 0 <= fold < len(loaded.models):
        raise InputError(f"{name_of(model)} has no fold {fold}. Folds count from 0.")
    return loaded.models[fold]
