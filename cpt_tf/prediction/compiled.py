"""A model as compiled C, which for a large job repays the seconds that it takes to build."""

import os
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple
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
from cpt_tf.prediction.columns import Columns
from cpt_tf.support.errors import InputError, warn
from cpt_tf.support.workers import available_cores

FLAGS = ("-O3", "-march=native")
# A build is compared with the model on this many events before it is used.
TRIAL_EVENTS = 64
TOLERANCE = 1e-3
# The fraction of each column that must agree. Rounding may decide a close assignment in the rest.
LEAST_AGREEING_FRACTION = 0.9

# A model's `columns`: from the padded inputs of a batch to its predictions.
ColumnsFunction = Callable[[dict[str, tf.Tensor]], dict[str, tf.Tensor]]


class Build(NamedTuple):
    """The outcome of compiling a model.

    Attributes:
        made_from: all that the C source depends on. When that changes, it is built again.
        compiled: None if it could not be built, or gave other results than the model.
    """

    made_from: object
    compiled: Compiled | None


_latest_builds: WeakKeyDictionary[TopModel, Build] = WeakKeyDictionary()


def predict_columns(model: Predictor, events: Events, *, constrained: bool = False) -> Columns:
    """The same as the model's own `predict_columns`, which is used if it cannot be compiled."""
    if isinstance(model, TopModel) and len(events):
        check_constrained(model, constrained)
        model.check_inputs(events)
        selected = model.select(events)
        compiled = _compiled(model, selected, constrained=constrained)
        if compiled is not None:
            run = partial(compiled, trim=True, threads=_threads())
            return by_length.predict_columns(run, selected, declared=model.declared_columns)
    return dict(model.predict_columns(events, constrained=constrained, warn=False))


def _compiled(model: TopModel, events: Events, *, constrained: bool) -> Compiled | None:
    """The model's latest build if that still holds, or else a new one, tried on these events."""
    made_from = (weights_digest(model), model.calibration, constrained)
    build = _latest_builds.get(model)
    if build is None or build.made_from != made_from:
        trial = events[events.counts <= MAX_OBJECTS][:TRIAL_EVENTS]
        build = Build(made_from, _build(model, trial, constrained=constrained))
        _latest_builds[model] = build
    return build.compiled


def _build(model: TopModel, trial: Events, *, constrained: bool = False) -> Compiled | None:
    """None unless it can be built, and then agrees with the model on these events."""
    # A subclass may have its own `columns`, which need not know of constraints.
    columns = partial(model.columns, constrained=True) if constrained else model.columns
    try:
        command = compiler()
        if command is None:
            return None
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "tops.c")
            source = generate(_program(model, columns), path, MAX_OBJECTS)
            source.write(path)
            compiled = Compiled(path, source.interface, [*command, *FLAGS])
    except (Unsupported, InputError, OSError):
        return None
    if _agrees(compiled, columns, trial):
        return compiled
    warn(f"Built by {command[0]}, the model gives other results, so TensorFlow runs it instead.")
    return None


def _agrees(compiled: Compiled, columns: ColumnsFunction, trial: Events) -> bool:
    inputs = by_length.padded_inputs(trial)
    results = compiled(inputs)
    with full_precision():
        expected = columns(tf.nest.map_structure(tf.constant, inputs))
    is_close = partial(np.isclose, rtol=TOLERANCE, atol=TOLERANCE, equal_nan=True)
    return all(
        is_close(results[name], expected[name]).mean() >= LEAST_AGREEING_FRACTION
        for name in expected
    )


def _program(model: TopModel, columns: ColumnsFunction) -> Program:
    """Trace `columns` with every input that the model has learnt."""
    optional = {name: tf.TensorSpec([None, None]) for name in model.optional_inputs}
    specs = model.signature | optional
    output_names: list[str] = []  # filled by the tracing

    def serve(*inputs: tf.Tensor) -> list[tf.Tensor]:
        outputs = columns(dict(zip(specs, inputs, strict=True)))
        output_names.extend(outputs)
        return list(outputs.values())

    model.build()
    traced = tf.function(serve, list(specs.values()), autograph=False).get_concrete_function()
    return translate(traced, list(specs), output_names, events=1)


def _threads() -> int:
    """As many as TensorFlow would use. In each of its settings, 0 means that none was chosen."""
    set_in_python = tf.config.threading.get_intra_op_parallelism_threads()
    set_in_environment = int(os.environ.get("TF_NUM_INTRAOP_THREADS") or 0)
    return set_in_python or set_in_environment or available_cores()
