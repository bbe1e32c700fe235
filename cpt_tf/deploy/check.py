"""Compare an exported model with the Keras one."""

from collections.abc import Mapping
from typing import Any

import numpy as np

import cpt_tf
from cpt_tf.batches.by_length import padded_inputs
from cpt_tf.deploy.signature import Arrays, Run
from cpt_tf.events.columns import INPUT, MODEL_INPUTS, prediction_column
from cpt_tf.events.container import Events
from cpt_tf.events.kinds import PADDING
from cpt_tf.events.kinematics import wrap
from cpt_tf.io.reading.inputs import read_events
from cpt_tf.models.folds import Folds

TOLERANCE = 1e-4
EVENTS = 16
# Rounding moves a momentum's direction by its error over its size, so errors count in this unit.
PT_UNIT = 100.0


def example_inputs(model: Any, objects: int | None = None) -> dict[str, np.ndarray]:
    """Simulated events with NaN in their padding. The last is padding only.

    With `objects`, they are cut or padded to that many.
    """
    events = read_events(cpt_tf.SAMPLE)[:EVENTS]
    inputs = {
        name: np.pad(x, [(0, 1), (0, objects or 2)], constant_values=PADDING)[:, :objects]
        for name, x in padded_inputs(events).items()
    }
    rng = np.random.default_rng(0)
    for name, (centre, spread) in model.config.input_scaling.items():
        inputs[INPUT + name] = rng.normal(centre, spread, inputs["pt"].shape).astype(np.float32)
    for name in inputs.keys() - {"kind"}:
        inputs[name][inputs["kind"] == PADDING] = np.nan
    if isinstance(model, Folds):
        inputs["event_number"] = np.arange(EVENTS + 1)
    return inputs


def largest_difference(model: Any, run: Run, selected: bool, size: int | None = None) -> float:
    """Over a batch, one event alone and padding alone; infinite if a flag or a NaN differs."""
    inputs = example_inputs(model, size)
    if selected:
        events = Events.from_arrays(inputs).indexed()
        kept = np.zeros(inputs["kind"].shape, bool)
        for row, places in enumerate(model.select(events).objects["index"].to_list()):
            kept[row, places] = True
        expected = model.serve(inputs | {"kind": np.where(kept, inputs["kind"], PADDING)})
    else:
        expected = model.serve(inputs)
    expected = {name: np.asarray(values) for name, values in expected.items()}
    objects = int(np.sum(inputs["kind"][0] != PADDING))
    cuts = [np.s_[:, :], np.s_[:1, :objects], np.s_[-1:, :]]
    return max(difference(run(_cut(inputs, *c)), _cut(expected, *c)) for c in cuts)


def difference(found: Mapping[str, Any], expected: Arrays) -> float:
    """In GeV columns, relative to the value or to 100 GeV, whichever is larger."""
    gaps = [0.0]
    for name, wanted in expected.items():
        values = np.asarray(found[name])
        if values.shape != wanted.shape or np.any(np.isnan(values) != np.isnan(wanted)):
            return np.inf
        gap = values.astype(float) - wanted
        if prediction_column(name).unit == "radians" and name.endswith("_phi"):
            gap = wrap(gap) * np.minimum(expected[name.replace("_phi", "_pt")] / PT_UNIT, 1)
        elif prediction_column(name).unit == "GeV":
            gap /= np.maximum(np.abs(wanted), PT_UNIT)
        gaps.append(np.nan_to_num(np.abs(gap)).max(initial=0))
    return float(max(gaps))


def _cut(arrays: Arrays, events: slice, objects: slice) -> dict[str, np.ndarray]:
    def has_objects(name: str) -> bool:
        return (
            name in MODEL_INPUTS
            or name.startswith(INPUT)
            or prediction_column(name).per.has_objects
        )

    return {
        name: x[events, objects] if has_objects(name) else x[events] for name, x in arrays.items()
    }
