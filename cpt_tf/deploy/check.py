"""Compare an exported model with the Keras one."""

from collections.abc import Collection, Mapping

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
USUAL_EVENTS = 16
# After those come events of so few objects, where a task may reach for more than there are.
FEW_OBJECTS = (3, 2, 1, 0)
SPARE_OBJECTS = 2  # of padding, beyond the longest event
# What the optional inputs are drawn from. 0 means "not known".
SCORES = (0, 0.6, 0.85, 1)
JET_CHARGES = (0, -1.5, -0.3, 0.7)
# Rounding moves a momentum's direction by its error over its size, so errors count in this unit.
PT_UNIT = 100.0


def example_inputs(
    model: TopModel | Folds, objects: int | None = None, names: Collection[str] = ()
) -> dict[str, np.ndarray]:
    """Simulated events with NaN in their padding. The last ones have `FEW_OBJECTS`.

    Args:
        objects: cut or pad the events to so many.
        names: the optional inputs among these are filled with random values.
    """
    events = read_events(cpt_tf.SAMPLE)[: USUAL_EVENTS + len(FEW_OBJECTS)]
    sample = padded_inputs(events)
    widths = [(0, 0), (0, objects or SPARE_OBJECTS)]
    inputs = {
        name: np.pad(sample[name], widths, constant_values=PADDING)[:, :objects]
        for name in MODEL_INPUTS
    }
    kind = inputs["kind"]
    if Kind.LARGE_JET in model.config.all_kinds:
        kind[1:USUAL_EVENTS:2, 0] = Kind.LARGE_JET  # every other event's first object
    for row, count in enumerate(FEW_OBJECTS, start=USUAL_EVENTS):
        kind[row, count:] = PADDING

    rng = np.random.default_rng(0)
    for name, (centre, spread) in model.config.input_scaling.items():
        inputs[INPUT + name] = rng.normal(centre, spread, kind.shape).astype(np.float32)
    for name in OPTIONAL_INPUTS:
        if name in names:
            values = JET_CHARGES if name == "jet_charge" else SCORES
            inputs[name] = rng.choice(values, kind.shape).astype(np.float32)
    for name in inputs.keys() - {"kind"}:
        inputs[name][kind == PADDING] = np.nan
    if isinstance(model, Folds):
        inputs["event_number"] = np.arange(len(events))
    return inputs


def with_serving_types(inputs: Arrays, serving: Serving) -> dict[str, np.ndarray]:
    """The inputs that the export takes, in its types."""
    return {name: inputs[name].astype(spec.dtype.name) for name, spec in serving.inputs.items()}


@full_precision()
def largest_difference(
    model: TopModel | Folds, serving: Serving, run: Run, size: int | None = None
) -> float:
    """Compare an export with its model, on a batch, on padding alone, and on single events.

    Args:
        run: the export, loaded again.
        size: the number of objects to which the events are cut or padded.

    Returns:
        The largest `difference`, which is infinite if a shape or a NaN differs.
    """
    inputs = example_inputs(model, size, serving.inputs)
    expected = _keras_columns(model, serving, inputs)
    inputs = with_serving_types(inputs, serving)
    gaps = []
    for rows, objects in _trial_slices(inputs["kind"]):
        trial = {name: x[rows, objects] if x.ndim == 2 else x[rows] for name, x in inputs.items()}
        expected_of_trial = {
            name: x[rows, objects] if serving.columns[name].per.has_objects else x[rows]
            for name, x in expected.items()
        }
        gaps.append(difference(_run_or_explain(run, trial), expected_of_trial, serving.columns))
    return max(gaps)


def difference(found: Arrays, expected: Arrays, columns: Mapping[str, Column]) -> float:
    """The largest difference in any column.

    In GeV it is relative to the value or to `PT_UNIT`, whichever is larger. The φ of a particle
    that is softer than that counts less, in proportion to its pT.
    """
    gaps = [0.0]
    for name, reference in expected.items():
        values = np.asarray(found[name])
        if values.shape != reference.shape or np.any(np.isnan(values) != np.isnan(reference)):
            return np.inf
        gap = values.astype(float) - reference
        if columns[name].unit == "radians" and name.endswith("_phi"):
            pt = expected.get(name.replace("_phi", "_pt"), PT_UNIT)
            gap = wrap(gap) * np.minimum(pt / PT_UNIT, 1)
        elif columns[name].unit == "GeV":
            gap /= np.maximum(np.abs(reference), PT_UNIT)
        gaps.append(np.nan_to_num(np.abs(gap)).max(initial=0))
    return float(max(gaps))


def _keras_columns(
    model: TopModel | Folds, serving: Serving, inputs: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """What the export should give. A selection is applied as `predict` does, not in the graph."""
    if serving.applies_selection:
        events = Events.from_arrays({name: inputs[name] for name in MODEL_INPUTS}).indexed()
        is_kept = np.zeros(inputs["kind"].shape, bool)
        for row, indices in enumerate(model.select(events).objects["index"].to_list()):
            is_kept[row, indices] = True
        inputs = inputs | {"kind": np.where(is_kept, inputs["kind"], PADDING)}
    tensors = {name: tf.constant(values) for name, values in inputs.items()}
    columns = columns_of(model, tensors, constrained=serving.constrained)
    return {name: np.asarray(values) for name, values in columns.items()}


def _trial_slices(kind: np.ndarray) -> list[tuple[slice, slice]]:
    """The events and the objects of each call that is tried."""
    everything = slice(None)
    last_event = slice(-1, None)  # it is all padding
    trials = [(everything, everything), (last_event, everything)]
    counts = np.sum(kind != PADDING, axis=1)
    for row in (0, *range(USUAL_EVENTS, len(kind))):  # alone, and without padding
        trials.append((slice(row, row + 1), slice(counts[row])))
    return trials


def _run_or_explain(run: Run, inputs: Arrays) -> Arrays:
    try:
        return run(inputs)
    except Exception as error:  # each runtime has its own
        raise InputError(
            f"The export was not written: it fails on {inputs['kind'].shape[1]} objects "
            f"({first_line(error)}). If a task of yours needs more, let it pad its input first."
        ) from error
