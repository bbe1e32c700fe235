"""A model as compiled C, which for a large job repays the seconds that it takes to build."""

import os
import tempfile
from collections.abc import Callable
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
from cpt_tf.models.interface import Predictor, check_constrained
from cpt_tf.models.storage import weights_digest
from cpt_tf.support.errors import InputError, warn
from cpt_tf.support.workers import available_cores
from cpt_tf.tasks.base import Columns

FLAGS = ("-O3", "-march=native")
# It is tried on this many events first. Rounding may decide a close assignment in a few.
TRIAL, AGREEING = 64, 0.9
# For each model, what its last build was made from, and that build.
_built: WeakKeyDictionary[TopModel, tuple[object, Compiled | None]] = WeakKeyDictionary()


def predict_columns(model: Predictor, events: Events, constrained: bool = False) -> dict[str, Any]:
    """As the model's own method, which serves if it cannot be compiled."""
    if isinstance(model, TopModel) and len(events):
        check_constrained(model, constrained)
        model.check_inputs(events)
        selected = model.select(events)
        state = weights_digest(model), model.calibration, constrained
        if model not in _built or _built[model][0] != state:
            trial = selected[selected.counts <= MAX_OBJECTS][:TRIAL]
            _built[model] = state, _build(model, trial, constrained=constrained)
        compiled = _built[model][1]
        if compiled is not None:
            run = partial(compiled, trim=True, threads=_threads())
            return by_length.predict_columns(run, selected, declared=model.declared_columns)
    return dict(model.predict_columns(events, constrained=constrained, warn=False))


def _build(model: TopModel, trial: Events, *, constrained: bool = False) -> Compiled | None:
    """None unless it can be built, and then agrees with the model on these events."""
    # A subclass may have its own `columns`, which need not know of constraints.
    columns = partial(model.columns, constrained=True) if constrained else model.columns
    try:
        if (command := compiler()) is None:
            return None
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "tops.c")
            source = generate(_program(model, columns), path, MAX_OBJECTS)
            source.write(path)
            compiled = Compiled(path, source.interface, [*command, *FLAGS])
    except (Unsupported, InputError, OSError):
        return None
    inputs = by_length.padded_inputs(trial)
    found = compiled(inputs)
    with full_precision():
        expected = columns(tf.nest.map_structure(tf.constant, inputs))
    close = (np.isclose(found[k], x, 1e-3, 1e-3, equal_nan=True) for k, x in expected.items())
    if all(flags.mean() >= AGREEING for flags in close):
        return compiled
    warn(f"Built by {command[0]}, the model gives other results, so TensorFlow runs it instead.")
    return None


def _program(model: TopModel, columns: Callable[[Columns], Columns]) -> Program:
    optional = {name: tf.TensorSpec([None, None]) for name in model.optional_inputs}
    specs = model.signature | optional
    names: list[str] = []

    def serve(*tensors: tf.Tensor) -> list[tf.Tensor]:
        found = columns(dict(zip(specs, tensors, strict=True)))
        names.extend(found)
        return list(found.values())

    model.build()
    traced = tf.function(serve, list(specs.values()), autograph=False).get_concrete_function()
    return translate(traced, list(specs), names, events=1)


def _threads() -> int:
    """As many as TensorFlow would use."""
    wanted = tf.config.threading.get_intra_op_parallelism_threads()
    wanted = wanted or int(os.environ.get("TF_NUM_INTRAOP_THREADS") or 0)
    return wanted or available_cores()
