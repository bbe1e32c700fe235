"""The JSON file beside an export: all that a C++ caller needs to know."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import tensorflow as tf

from cpt_tf import __version__
from cpt_tf.deploy.litert import signature_name
from cpt_tf.deploy.signature import Serving
from cpt_tf.events.columns import PREDICTION_COLUMNS, UNITS
from cpt_tf.events.kinds import MAX_OBJECTS, PADDING, Kind
from cpt_tf.models.base import TopModel
from cpt_tf.models.export_notes import FORMAT_VERSION
from cpt_tf.models.folds import Folds

if TYPE_CHECKING:
    from _typeshed import DataclassInstance


def describe(
    model: TopModel | Folds, serving: Serving, format: str, tensor_suffix: str
) -> dict[str, Any]:
    """The entries that every format's JSON file has."""
    events_axis = 1 if format in ("litert", "c") else "events"
    free_axes = (events_axis, "objects", "")

    def tensors(
        specs: Mapping[str, tf.TensorSpec], units: Mapping[str, str | None]
    ) -> dict[str, Any]:
        return {
            name: {
                "tensor": spec.name + tensor_suffix,
                "dtype": spec.dtype.name,
                "shape": [size or free for size, free in zip(spec.shape, free_axes, strict=False)],
                "unit": units.get(name),
            }
            for name, spec in specs.items()
        }

    output_units = {name: column.unit for name, column in serving.columns.items()}
    signatures = None
    if format == "litert":
        signatures = {signature_name(size): size for size in serving.sizes}
    return {
        "format_version": FORMAT_VERSION,
        "cpt_tf_version": __version__,
        "format": format,
        "num_tops": model.config.num_tops,
        "folds": len(model.models) if isinstance(model, Folds) else None,
        "inputs": tensors(serving.inputs, UNITS),
        "input_order": list(serving.inputs),
        "inputs_left_out": [name for name in model.optional_inputs if name not in serving.inputs],
        "outputs": tensors(serving.outputs, output_units),
        "kinds": {"padding": PADDING} | {kind.name.lower(): int(kind) for kind in Kind},
        "missing_momentum": "one object with y = 0, mass = 0 and charge = 0",
        "max_objects": max(serving.sizes, default=MAX_OBJECTS),
        "signatures": signatures,
        "selection": _as_json(model.selection),
        "selection_in_graph": serving.applies_selection,
        "calibration": _as_json(model.calibration),
        "constrained": serving.constrained,
    }


def describe_model(model: TopModel | Folds, serving: Serving) -> dict[str, Any]:
    """What else `predict` and `evaluate` need, to take an ONNX file in the model's place."""
    folds = model.models if isinstance(model, Folds) else [model]
    return {
        "config": asdict(model.config),
        "provenances": [_as_json(fold.provenance) for fold in folds],
        "own_tasks": [task.name for task in getattr(folds[0], "own_tasks", ())],
        "own_columns": {
            name: asdict(column) | {"per": column.per.name}
            for name, column in serving.columns.items()
            if name not in PREDICTION_COLUMNS
        },
    }


def _as_json(record: "DataclassInstance | None") -> dict[str, Any] | None:
    return None if record is None else asdict(record)
