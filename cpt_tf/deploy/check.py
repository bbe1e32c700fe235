"""Compare an exported model with the Keras one."""

from collections.abc import Iterable, Mapping

import numpy as np
import tensorflow as tf

import cpt_tf
from cpt_tf.batches.by_length import padded_inputs
from cpt_tf.deploy.signature import Arrays, Run, Serving, columns_of
from cpt_tf.events.columns import INPUT, MODEL_INPUTS, OPTIONAL_INPUTS, Column
from cpt_tf.events.container import Events
from cpt_tf.events.kinds import PADDING, Kind
from cpt_tf.events.kinematics import wrap
from cpt_tf.graphs.precision import full_precision
from cpt_tf.io.reading.inputs import read_events
from cpt_tf.models.base import TopModel
from cpt_tf.models.folds import Folds
from cpt_tf.support.errors import InputError, first_line

TOLERANCE = 1e-4
EVENTS = 16
# It ends with events of so few objects, where a task may reach for more than there are.
FEW_OBJECTS = (3, 2, 1, 0)
# Rounding moves a momentum's direction by its error over its size, so errors count in this unit.
PT_UNIT = 100.0


def example_inputs(
    model: TopModel | Folds, objects: int | None = None, names: Iterable[str] = ()
) -> dict[str, np.ndarray]:
    """Simulated events with NaN in their padding. The last ones have `FEW_OBJECTS`.

    With `objects`, they are cut or padded to that many. `names` may ask for optional inputs.
    """
    events = read_events(cpt_tf.SAMPLE)[: EVENTS + len(FEW_OBJECTS)]
    inputs = {
        name: np.pad(x, [(0, 0), (0, objects or 2)], constant_values=PADDING)[:, :objects]
        for name, x in padded_inputs(events).items()
    }
    rng = np.random.default_rng(0)
    inputs = {name: inputs[name] for name in MODEL_INPUTS}
    if Kind.LARGE_JET in model.config.all_kinds:
        inputs["kind"][1:EVENTS:2, 0] = Kind.LARGE_JET
    for row, count in enumerate(FEW_OBJECTS, EVENTS):
        inputs["kind"][row, count:] = PADDING
    for name, (centre, spread) in model.config.input_scaling.items():
        inputs[INPUT + name] = rng.normal(centre, spread, inputs["pt"].shape).astype(np.float32)
    for name in filter(set(names).__contains__, OPTIONAL_INPUTS):
        values = [0, -1.5, -0.3, 0.7] if name == "jet_charge" else [0, 0.6, 0.85, 1]
        inputs[name] = rng.choice(values, inputs["pt"].shape).astype(np.float32)
    for name in inputs.keys() - {"kind"}:
        inputs[name][inputs["kind"] == PADDING] = np.nan
    if isinstance(model, Folds):
        inputs["event_number"] = np.arange(len(events))
    return inputs


def typed(inputs: Arrays, serving: Serving) -> dict[str, np.ndarray]:
    return {k: inputs[k].astype(spec.dtype.name) for k, spec in serving.inputs.items()}


@full_precision()
def largest_difference(
    model: TopModel | Folds, serving: Serving, run: Run, size: int | None = None
) -> float:
    """Over a batch, padding alone, and single events. Infinite if a flag or a NaN differs."""
    inputs = seen = example_inputs(model, size, serving.inputs)
    if serving.applies_selection:
        events = Events.from_arrays({name: inputs[name] for name in MODEL_INPUTS}).indexed()
        kept = np.zeros(inputs["kind"].shape, bool)
        for row, places in enumerate(model.select(events).objects["index"].to_list()):
            kept[row, places] = True
        seen = inputs | {"kind": np.where(kept, inputs["kind"], PADDING)}
    columns = columns_of(
        model, tf.nest.map_structure(tf.constant, seen), constrained=serving.constrained
    )
    expected = {name: np.asarray(values) for name, values in columns.items()}
    counts = np.sum(inputs["kind"] != PADDING, 1)
    alone = [np.s_[row : row + 1, : counts[row]] for row in (0, *range(EVENTS, len(counts)))]
    inputs = typed(inputs, serving)
    gaps = []
    for cut in (np.s_[:, :], np.s_[-1:, :], *alone):
        found = _tried(run, {name: x[cut[: x.ndim]] for name, x in inputs.items()})
        wanted = {
            name: x[cut] if serving.columns[name].per.has_objects else x[cut[0]]
            for name, x in expected.items()
        }
        gaps.append(difference(found, wanted, serving.columns))
    return max(gaps)


def difference(found: Arrays, expected: Arrays, columns: Mapping[str, Column]) -> float:
    """In GeV columns, relative to the value or to 100 GeV, whichever is larger."""
    gaps = [0.0]
    for name, wanted in expected.items():
        values = np.asarray(found[name])
        if values.shape != wanted.shape or np.any(np.isnan(values) != np.isnan(wanted)):
            return np.inf
        gap = values.astype(float) - wanted
        if columns[name].unit == "radians" and name.endswith("_phi"):
            pt = expected.get(name.replace("_phi", "_pt"), PT_UNIT)
            gap = wrap(gap) * np.minimum(pt / PT_UNIT, 1)
        elif columns[name].unit == "GeV":
            gap /= np.maximum(np.abs(wanted), PT_UNIT)
        gaps.append(np.nan_to_num(np.abs(gap)).max(initial=0))
    return float(max(gaps))


def _tried(run: Run, inputs: Arrays) -> Arrays:
    try:
        return run(inputs)
    except Exception as error:  # each runtime has its own
        raise InputError(
            f"The export was not written: it fails on {inputs['kind'].shape[1]} objects "
            f"({first_line(error)}). If a task of yours needs more, let it pad its input first."
        ) from error
