"""Run a serving function over events, in batches of like length, and restore their order."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import awkward as ak
import numpy as np

from cpt_tf.events.arrays import filled, flat
from cpt_tf.events.cleaning import without_crowds
from cpt_tf.events.columns import PREDICTION_COLUMNS, Declared, Per, model_inputs
from cpt_tf.events.container import Events
from cpt_tf.events.kinds import PADDING
from cpt_tf.events.kinematics import COORDINATES, to_vectors
from cpt_tf.events.topology import DAUGHTERS

# Pairs in one batch: enough to fill large products, few enough to stay in cache.
PAIR_BUDGET = 65_536
Serve = Callable[[dict[str, np.ndarray]], Mapping[str, Any]]


def padded_inputs(events: Events) -> dict[str, np.ndarray]:
    """Events as the serving signature takes them."""
    return next(_batches(events, [np.arange(len(events))]))[1]


def predict_columns(
    serve: Serve, events: Events, samples: int = 0, declared: Declared | None = None
) -> dict[str, Any]:
    """`declared` is the model's `declared_columns`. By default, the standard ones."""
    declared = Declared(PREDICTION_COLUMNS) if declared is None else declared
    events = without_crowds(events)
    counts = events.counts
    starts = np.cumsum(counts) - counts
    columns: dict[str, Any] = {}
    for rows, inputs in _batches(events, _by_length(counts, samples)):
        real = inputs["kind"] != PADDING
        places = (starts[rows, None] + np.arange(real.shape[1]))[real[: len(rows)]]
        for name, tensor in serve(inputs).items():
            values, size, where = np.asarray(tensor), len(events), rows
            if declared[name].per.has_objects:
                values, size, where = values[real], counts.sum(), places
            if name not in columns:
                columns[name] = np.empty((size, *values.shape[1:]), values.dtype)
            columns[name][where] = values[: len(where)]

    columns["event_number"] = events.event_number
    if "object_top" in columns:
        columns |= {f"object_{name}": flat(events.objects[name]) for name in ("kind", "index")}
    # The last entry answers for the place -1.
    input_indices = np.append(flat(events.objects["index"]), np.int32(-1))
    for name in [name for name in columns if declared[name].is_index]:
        first = np.repeat(starts, counts) if declared[name].per.has_objects else starts
        places = np.where(columns[name] < 0, -1, (columns[name].T + first).T)
        columns[name] = input_indices[places]
    return dict(_as_written(columns, counts, declared))


def to_top_vectors(columns: Mapping[str, Any]) -> ak.Array:
    tops = {name[4:]: ak.Array(c) for name, c in columns.items() if name.startswith("top_")}
    more = {
        name: c
        for name, c in tops.items()
        if name.endswith(("sigma", "sign", "probability", "index"))
    }
    for name in DAUGHTERS if "b_pt" in columns else ():
        daughter = {
            field: ak.Array(columns[f"{name}_{field}"]) for field in (*COORDINATES, "index")
        }
        more[name] = to_vectors(daughter, index=daughter["index"])
    return to_vectors(tops, **more)


def _as_written(
    columns: Mapping[str, Any], counts: np.ndarray, declared: Declared
) -> Iterator[tuple[str, Any]]:
    """In the declared order, with a list for each event's objects, and a list for each top."""
    for name in filter(columns.__contains__, dict.fromkeys([*PREDICTION_COLUMNS, *columns])):
        per = declared[name].per
        if per is Per.OBJECT_AND_TOP:
            for top, values in enumerate(columns[name].T):
                yield f"{name}_{top}", ak.unflatten(values.copy(), counts)
        else:
            yield name, ak.unflatten(columns[name], counts) if per is Per.OBJECT else columns[name]


def _by_length(counts: np.ndarray, samples: int) -> Iterator[np.ndarray]:
    order = np.argsort(-counts, kind="stable")
    start = 0
    while start < max(len(order), 1):
        longest = counts[order[start : start + 1]].max(initial=4)
        size = max(PAIR_BUDGET // (longest**2 + samples), 1)
        yield order[start : start + size]
        start += size


def _batches(events: Events, groups: Any) -> Iterator[tuple[np.ndarray, dict[str, np.ndarray]]]:
    counts = events.counts
    starts = np.cumsum(counts) - counts
    dtypes = model_inputs(events.input_names, events.objects.fields)
    values = {name: flat(events.objects[name]) for name in dtypes}
    for rows in groups:
        # TensorFlow cannot reshape an empty batch, so no events become one event of padding.
        lengths = counts[rows] if len(rows) else np.zeros(1, int)
        real = filled(lengths, lengths.max(initial=1))
        places = (starts[rows, None] + np.arange(real.shape[1]))[real[: len(rows)]]
        inputs = {}
        for name, column in values.items():
            inputs[name] = np.full(real.shape, PADDING, dtypes[name])
            inputs[name][real] = column[places]
        yield rows, inputs
