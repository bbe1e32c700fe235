"""Load and save models. Loading reads settings and weights, and never runs code from a file.

TensorFlow starts only once a Keras model is loaded.
"""

from __future__ import annotations

import hashlib
import json
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, cast

from cpt_tf.models.exported import ExportedModel, is_export
from cpt_tf.models.interface import Predictor
from cpt_tf.models.shipped import model_files, model_name
from cpt_tf.support import runtime
from cpt_tf.support.atomic import PathLike, atomic_output
from cpt_tf.support.errors import InputError, first_line, warn
from cpt_tf.support.interruptions import uninterrupted

if TYPE_CHECKING:
    from cpt_tf.models.base import TopModel
    from cpt_tf.models.folds import Folds

Model = PathLike | Predictor


def load_model(name: PathLike) -> TopModel | Folds:
    """Load a shipped model by name, a run folder's best model, or a `.keras` file.

    The model is not compiled. A run in folds gives an object with `reconstruct`, whose `models` are
    the folds.
    """
    if is_export(name):
        raise InputError(
            f"{name} is an export, which can only predict and be evaluated. Give the model that "
            "it came from."
        )
    models = [_load_file(path) for path in model_files(name)]
    # Release 1 fitted the mass to each fold's events.
    settings = {(replace(model.config, mass=1), model.selection) for model in models}
    if len(settings) > 1:
        warn(f"{name}: its folds were trained with different settings. Train it again.")
    if len(models) == 1:
        return models[0]
    return runtime.load("models.folds").Folds(models)


def as_model(model: Model) -> Predictor:
    """Load anything that can predict, which includes an ONNX export, unless it is loaded."""
    if isinstance(model, Predictor):
        return model
    return ExportedModel(model) if is_export(model) else load_model(model)


def as_keras_model(model: Model) -> TopModel | Folds:
    """The same for a caller that needs the weights, so that an export is refused."""
    if isinstance(model, ExportedModel):
        model = model.path
    if isinstance(model, Predictor):
        return cast("TopModel | Folds", model)
    return load_model(model)


def name_of(model: Model) -> str:
    if isinstance(model, Predictor):
        return str(getattr(model, "name", "folds"))
    return model_name(model)


def weights_digest(model: Predictor) -> str:
    """The SHA-256 of all weights in turn, as little-endian float32, wherever the model is kept."""
    if isinstance(model, ExportedModel):
        return model.weights_digest
    digest = hashlib.sha256()
    for weight in as_keras_model(model).weights:
        digest.update(weight.numpy().astype("<f4").tobytes())
    return digest.hexdigest()


def save_model(model: TopModel, path: Path) -> None:
    # Keras would swallow an interruption here, or leave HDF5 in a broken state.
    with atomic_output(path, overwrite=True) as draft, uninterrupted():
        model.save(draft)


def save_weights(model: TopModel, path: Path) -> None:
    """Write the file of `model.save_weights`, which itself crashes in HDF5 if the disk is full."""
    with atomic_output(path, overwrite=True) as draft:
        whole = draft.with_name("whole.keras")
        save_model(model, whole)
        with zipfile.ZipFile(whole) as archive:
            draft.write_bytes(archive.read("model.weights.h5"))


def _load_file(path: Path) -> TopModel:
    runtime.load("models.architectures")  # registers the classes
    import keras

    from cpt_tf.models.base import TopModel

    fix = "Give a model that `cpt-tf train` or `model.save` wrote, or copy it again."
    try:
        with zipfile.ZipFile(path) as archive:
            stored = json.loads(archive.read("config.json"))
        model_class = keras.saving.get_registered_object(stored["registered_name"])
        if model_class is None and "num_tops" in stored["config"]:
            raise InputError(
                f"it holds a {stored['class_name']}, a class that is not registered. Load it from "
                "Python, after defining the class with keras.saving.register_keras_serializable."
            )
        if not (isinstance(model_class, type) and issubclass(model_class, TopModel)):
            raise InputError(f"it holds a {stored['class_name']}, not a model of tops. {fix}")
        model = model_class.from_config(stored["config"])
        keras.Model.load_weights(model, path)  # the model's own would read the config again
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except Exception as error:  # zipfile, json, h5py and Keras each have their own
        raise InputError(
            f"{path} is not a whole .keras model ({first_line(error)}). {fix}"
        ) from error
    return model
