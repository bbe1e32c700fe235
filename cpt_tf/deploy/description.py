"""The JSON file beside an export: all that a C++ caller needs to know."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import tensorflow as tf

from cpt_tf import __version__
from cpt_tf.deploy.litert import signature_name
from cpt_tf.deploy.signature import Serving
from cpt_tf.events.columns import PREDICTION_COLUMNS, UNITS
from cpt_tf.events.kinds import MAX_OBJECTS, PADDING, Kind
from cpt_tf.models.base import TopModel
from cpt_tf.models.export_notes import FORMAT_VERSION
from cpt_tf.models.folds import Folds


def describe(model: TopModel | Folds, serving: Serving, kind: str, suffix: str) -> dict[str, Any]:
    free_axes = (1 if kind in ("litert", "c") else "events", "objects", "")
    padded = serving.sizes if kind == "litert" else ()
    output_units = {name: column.unit for name, column in serving.columns.items()}

    def tensors(
        specs: Mapping[str, tf.TensorSpec], units: Mapping[str, str | None]
    ) -> dict[str, Any]:
        return {
            name: {
                "tensor": spec.name + suffix,
                "dtype": spec.dtype.name,
                "shape": [size or free for size, free in zip(spec.shape, free_axes, strict=False)],
                "unit": units.get(name),
            }
            for name, spec in specs.items()
        }

    return {
        "format_version": FORMAT_VERSION,
        "cpt_tf_version": __version__,
        "format": kind,
        "num_tops": model.config.num_tops,
        "folds": len(model.models) if isinstance(model, Folds) else None,
        "inputs": tensors(serving.inputs, UNITS),
        "input_order": list(serving.inputs),
        "inputs_left_out": [name for name in model.optional_inputs if name not in serving.inputs],
        "outputs": tensors(serving.outputs, output_units),
        "kinds": {"padding": PADDING} | {code.name.lower(): int(code) for code in Kind},
        "missing_momentum": "one object with y = 0, mass = 0 and charge = 0",
        "max_objects": max(serving.sizes, default=MAX_OBJECTS),
        "signatures": {signature_name(size): size for size in padded} or None,
        "selection": model.selection and asdict(model.selection),
        "selection_in_graph": serving.applies_selection,
        "calibration": model.calibration and asdict(model.calibration),
        "constrained": serving.constrained,
    }


def describe_model(model: TopModel | Folds, serving: Serving) -> dict[str, Any]:
    """What else `predict` and `evaluate` need, to take an ONNX file in the model's place."""
    folds = model.models if isinstance(model, Folds) else [model]
    return {
        "config": asdict(model.config),
        "provenances": [fold.provenance and asdict(fold.provenance) for fold in folds],
        "own_tasks": [task.name for task in getattr(folds[0], "own_tasks", ())],
        "own_columns": {
            name: asdict(column) | {"per": column.per.name}
            for name, column in serving.columns.items()
            if name not in PREDICTION_COLUMNS
        },
    }
