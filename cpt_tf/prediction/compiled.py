"""A model as compiled C, which for a large job repays the seconds that it takes to build."""

import os
import tempfile
from functools import partial
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import tensorflow as tf

from cpt_tf.batches import by_length
from cpt_tf.events.container import Events
from cpt_tf.events.kinds import MAX_OBJECTS
from cpt_tf.graphs.c.compiled import Compiled, compiler
from cpt_tf.graphs.c.source import generate
from cpt_tf.graphs.precision import full_precision
from cpt_tf.graphs.sizes import Unsupported
from cpt_tf.graphs.tracing import Program, translate
from cpt_tf.models.base import TopModel
from cpt_tf.models.storage import weights_digest
from cpt_tf.support.errors import InputError, warn

FLAGS = ("-O3", "-march=native")
# It is tried on this many events first. Rounding may decide a close assignment in a few.
TRIAL, AGREEING = 64, 0.9
_built: WeakKeyDictionary[Any, tuple[str, Compiled | None]] = WeakKeyDictionary()


def predict_columns(model: Any, events: Events) -> dict[str, Any]:
    """As the model's own method, which serves if it cannot be compiled."""
    if isinstance(model, TopModel) and len(events):
        model.check_inputs(events)
        selected, digest = model.select(events), weights_digest(model)
        if model not in _built or _built[model][0] != digest:
            _built[model] = digest, _build(model, selected[selected.counts <= MAX_OBJECTS][:TRIAL])
        if (compiled := _built[model][1]) is not None:
            run = partial(compiled, trim=True, threads=_threads())
            return by_length.predict_columns(run, selected)
    return dict(model.predict_columns(events))


def _build(model: TopModel, trial: Events) -> Compiled | None:
    """None unless it can be built, and then agrees with the model on these events."""
    try:
        if (command := compiler()) is None:
            return None
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "tops.c")
            source = generate(_program(model), path, MAX_OBJECTS)
            source.write(path)
            compiled = Compiled(path, source.interface, [*command, *FLAGS])
    except (Unsupported, InputError, OSError):
        return None
    inputs = by_length.padded_inputs(trial)
    found = compiled(inputs)
    with full_precision():
        expected = model.columns(tf.nest.map_structure(tf.constant, inputs))
    close = (np.isclose(found[k], x, 1e-3, 1e-3, equal_nan=True) for k, x in expected.items())
    if all(flags.mean() >= AGREEING for flags in close):
        return compiled
    warn(f"Built by {command[0]}, the model gives other results, so TensorFlow runs it instead.")
    return None


def _program(model: TopModel) -> Program:
    optional = {name: tf.TensorSpec([None, None]) for name in model.optional_inputs}
    specs = model.signature | optional
    names: list[str] = []

    def serve(*tensors: tf.Tensor) -> list[tf.Tensor]:
        columns = model.columns(dict(zip(specs, tensors, strict=True)))
        names.extend(columns)
        return list(columns.values())

    model.build()
    traced = tf.function(serve, list(specs.values()), autograph=False).get_concrete_function()
    return translate(traced, list(specs), names, events=1)


def _threads() -> int:
    """As many as TensorFlow would use."""
    wanted = tf.config.threading.get_intra_op_parallelism_threads()
    wanted = wanted or int(os.environ.get("TF_NUM_INTRAOP_THREADS") or 0)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return wanted or cores or 1
