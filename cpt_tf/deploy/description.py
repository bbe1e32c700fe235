"""The JSON file beside an export: all that a C++ caller needs to know."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import tensorflow as tf

from cpt_tf import __version__
from cpt_tf.deploy.litert import signature_name
from cpt_tf.deploy.signature import Serving
from cpt_tf.events.columns import UNITS
from cpt_tf.events.kinds import MAX_OBJECTS, PADDING, Kind
from cpt_tf.models.folds import Folds

FORMAT_VERSION = 1


def describe(
    model: Any, serving: Serving, kind: str, suffix: str, selected: bool
) -> dict[str, Any]:
    free_axes = (1 if kind in ("litert", "c") else "events", "objects", "")
    padded = serving.sizes if kind == "litert" else ()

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
        "outputs": tensors(serving.outputs, {k: x.unit for k, x in serving.columns.items()}),
        "kinds": {"padding": PADDING} | {code.name.lower(): int(code) for code in Kind},
        "missing_momentum": "one object with y = 0, mass = 0 and charge = 0",
        "max_objects": max(serving.sizes, default=MAX_OBJECTS),
        "signatures": {signature_name(size): size for size in padded} or None,
        "selection": model.selection and asdict(model.selection),
        "selection_in_graph": selected,
    }
