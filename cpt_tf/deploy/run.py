"""Export a model, and keep the result only if it agrees with Keras."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import tensorflow as tf

from cpt_tf.deploy.check import TOLERANCE, example_inputs, largest_difference
from cpt_tf.deploy.description import describe
from cpt_tf.deploy.formats import FORMATS
from cpt_tf.deploy.signature import freeze
from cpt_tf.events.kinds import MAX_OBJECTS
from cpt_tf.models.folds import Folds
from cpt_tf.models.shipped import model_files
from cpt_tf.models.storage import Model, as_model, name_of, weights_digest
from cpt_tf.support.atomic import PathLike, check_output, publish, scratch_for, writing
from cpt_tf.support.errors import InputError, require, suggest
from cpt_tf.support.interruptions import uninterrupted

SUFFIXES = {".onnx": "onnx", ".pb": "frozen", ".tflite": "litert"}
LITERT_SIZES = (8, 12, 16, 24, MAX_OBJECTS)
DESCRIPTION = "cpt_tf.json"


class Exported(NamedTuple):
    """The model's path, its JSON file's, and the largest difference from Keras."""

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
    overwrite: bool = False,
) -> Exported:
    """Write a model with the serving signature, reload it, and compare it with Keras.

    Args:
        format: `savedmodel`, `frozen`, `onnx` or `litert`. By default, the extensions `.pb`,
            `.onnx` and `.tflite` choose the last three.
        serving_version: a SavedModel goes into this subfolder of `output`; with None, into it.
        apply_selection: make the graph ignore objects that fail the model's selection.
        fold: of a run in folds, only this one. Otherwise the graph takes `event_number` too.
        objects: for LiteRT, the padded sizes, each of which becomes a signature.
    """
    path = Path(output)
    kind = format or SUFFIXES.get(path.suffix.lower(), "savedmodel")
    if kind not in FORMATS:
        raise InputError(f"There is no format '{kind}'. {suggest(kind, FORMATS)}")
    if SUFFIXES.get(path.suffix.lower(), kind) != kind:
        raise InputError(f"{path}: the extension is not that of the format {kind}. Change either.")
    if serving_version not in (None, 1) and (kind != "savedmodel" or serving_version < 0):
        raise InputError(
            f"{path}: --serving-version is for a SavedModel, and is not negative. Drop it."
        )
    writer, sizes = FORMATS[kind], _padded_sizes(kind, objects, path)
    for module in writer.needs:
        require(module, "onnx")
    if kind == "savedmodel":
        description = path / DESCRIPTION
        path = path if serving_version is None else path / str(serving_version)
    else:
        description = path.with_name(f"{path.name}.json")
    loaded = _chosen_fold(model, fold)
    if apply_selection and loaded.selection is None:
        raise InputError(f"{name_of(model)} has no selection to apply. Drop --apply-selection.")
    sources = model_files(model) if isinstance(model, str | os.PathLike) else []
    if path.is_file() and any(map(path.samefile, sources)):
        raise InputError(f"{path} is the model itself. Choose another name for the output.")
    check_output(path, overwrite, is_folder=kind == "savedmodel")
    check_output(description, overwrite or kind == "savedmodel", is_folder=False)

    serving = freeze(loaded, loaded.selection if apply_selection else None, sizes)
    notes = describe(loaded, serving, kind, writer.tensor_suffix, apply_selection)
    notes |= {"model": name_of(model), "model_sha256": weights_digest(loaded)}
    with scratch_for(Path(output)) as scratch:
        draft = scratch / f"model{path.suffix}"
        with writing(path, tf.errors.ResourceExhaustedError, tf.errors.OutOfRangeError):
            writer.write(serving, draft, example_inputs(loaded))
        run = writer.load(serving, draft)
        difference = max(
            largest_difference(loaded, run, apply_selection, size) for size in sizes or [None]
        )
        if not difference <= TOLERANCE:
            raise InputError(
                f"{path} was not written: reloaded, it differs from the Keras model by "
                f"{difference:.1e}. Export a model loaded with cpt_tf.load_model, or report this."
            )
        (scratch / DESCRIPTION).write_text(json.dumps(notes, indent=2) + "\n")
        check_output(path, overwrite)
        with uninterrupted():
            publish(draft, path)
            publish(scratch / DESCRIPTION, description)
    return Exported(path, description, difference)


def _padded_sizes(kind: str, objects: Sequence[int] | None, path: Path) -> tuple[int, ...]:
    if objects is None:
        return LITERT_SIZES if kind == "litert" else ()
    if kind != "litert":
        raise InputError(f"{path}: --objects is for LiteRT. {kind} takes any number, so drop it.")
    if not objects or not all(size in range(1, MAX_OBJECTS + 1) for size in objects):
        raise InputError(f"{path}: --objects takes sizes from 1 to {MAX_OBJECTS}, not {objects}.")
    return tuple(sorted(set(map(int, objects))))


def _chosen_fold(model: Model, fold: int | None) -> Any:
    loaded = as_model(model)
    if fold is None:
        return loaded
    if not isinstance(loaded, Folds) or not 0 <= fold < len(loaded.models):
        raise InputError(f"{name_of(model)} has no fold {fold}. Folds count from 0.")
    return loaded.models[fold]
