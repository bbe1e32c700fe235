"""Run a serving function over events, in batches of like length, and restore their order."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import awkward as ak
import numpy as np
from numpy.typing import ArrayLike

from cpt_tf.events.arrays import filled, flat
from cpt_tf.events.cleaning import without_crowds
from cpt_tf.events.columns import PREDICTION_COLUMNS, DeclaredColumns, Per, model_inputs
from cpt_tf.events.container import Events
from cpt_tf.events.kinds import PADDING, UNKNOWN
from cpt_tf.events.kinematics import COORDINATES, to_vectors
from cpt_tf.events.topology import DAUGHTERS

# Pairs in one batch: enough to fill large products, few enough to stay in cache.
PAIR_BUDGET = 65_536
# An event with fewer objects is reckoned to cost as much as one with so many.
LEAST_OBJECTS = 4
# From padded inputs to prediction columns, which may be tensors.
Serve = Callable[[dict[str, np.ndarray]], Mapping[str, ArrayLike]]
# Prediction columns by name. Those for objects are Awkward arrays, and the others NumPy's.
Columns = dict[str, Any]


class _PaddedBatch(NamedTuple):
    """Some events as the serving signature takes them, and where they came from.

    Attributes:
        event_rows: the index of each event among all events.
        object_rows: the index of each object that is not padding, among all events' objects.
    """

    inputs: dict[str, np.ndarray]
    event_rows: np.ndarray
    object_rows: np.ndarray


def padded_inputs(events: Events) -> dict[str, np.ndarray]:
    """Return the events as the serving signature takes them, each input as `[events, objects]`."""
    [batch] = _batches(events, [np.arange(len(events))])
    return batch.inputs


def predict_columns(
    serve: Serve, events: Events, samples: int = 0, declared: DeclaredColumns | None = None
) -> Columns:
    """Run `serve` on all the events, and return its columns as `cpt-tf predict` writes them.

    Args:
        samples: how many draws `serve` makes of each event. More of them mean smaller batches.
        declared: the model's `declared_columns`. By default, the standard ones.
    """
    if declared is None:
        declared = DeclaredColumns(PREDICTION_COLUMNS)
    events = without_crowds(events)
    counts = events.counts
    columns = _served(serve, events, samples, declared)
    columns["event_number"] = events.event_number
    if "object_top" in columns:
        columns |= {f"object_{name}": flat(events.objects[name]) for name in ("kind", "index")}

    # A model gives an index among the objects that it saw, and users want that in their own file.
    # The entry at the end answers for the index -1, which means no object.
    indices_in_file = np.append(flat(events.objects["index"]), np.int32(UNKNOWN))
    starts = np.cumsum(counts) - counts
    for name in [name for name in columns if declared[name].is_index]:
        start_of_event = np.repeat(starts, counts) if declared[name].per.has_objects else starts
        object_rows = (columns[name].T + start_of_event).T
        columns[name] = indices_in_file[np.where(columns[name] < 0, -1, object_rows)]
    return _as_written(columns, counts, declared)


def to_top_vectors(columns: Mapping[str, Any]) -> ak.Array:
    """Return the tops, `[events, tops]`, with `vector`'s behaviour and their daughters."""
    tops = {
        name.removeprefix("top_"): ak.Array(values)
        for name, values in columns.items()
        if name.startswith("top_")
    }
    further_fields = {
        name: values
        for name, values in tops.items()
        if name.endswith(("sigma", "sign", "probability", "index"))
    }
    if "b_pt" in columns:
        for name in DAUGHTERS:
            momentum = {field: ak.Array(columns[f"{name}_{field}"]) for field in COORDINATES}
            further_fields[name] = to_vectors(momentum, index=ak.Array(columns[f"{name}_index"]))
    return to_vectors(tops, **further_fields)


def _served(
    serve: Serve, events: Events, samples: int, declared: DeclaredColumns
) -> dict[str, np.ndarray]:
    """Collect the outputs of all batches, with a row for each event or for each object."""
    counts = events.counts
    columns: dict[str, np.ndarray] = {}
    for batch in _batches(events, _grouped_by_length(counts, samples)):
        is_real = batch.inputs["kind"] != PADDING
        for name, tensor in serve(batch.inputs).items():
            values = np.asarray(tensor)
            if declared[name].per.has_objects:
                values = values[is_real]
                rows = batch.object_rows
                size = counts.sum()
            else:
                rows = batch.event_rows
                size = len(events)
            if name not in columns:
                columns[name] = np.empty((size, *values.shape[1:]), values.dtype)
            columns[name][rows] = values[: len(rows)]  # without an empty batch's event of padding
    return columns


def _as_written(
    columns: Mapping[str, np.ndarray], counts: np.ndarray, declared: DeclaredColumns
) -> Columns:
    """Put the standard columns first, and give those for objects a list for each event.

    One with a value for each object and each top becomes a column for each top.
    """
    standard = [name for name in PREDICTION_COLUMNS if name in columns]
    others = [name for name in columns if name not in PREDICTION_COLUMNS]
    written: Columns = {}
    for name in standard + others:
        per = declared[name].per
        if per is Per.OBJECT_AND_TOP:
            for top, values in enumerate(columns[name].T):
                written[f"{name}_{top}"] = ak.unflatten(values.copy(), counts)
        elif per is Per.OBJECT:
            written[name] = ak.unflatten(columns[name], counts)
        else:
            written[name] = columns[name]
    return written


def _grouped_by_length(counts: np.ndarray, samples: int) -> Iterator[np.ndarray]:
    """Yield the rows of each batch, longest events first. No events give one empty batch."""
    order = np.argsort(-counts, kind="stable")
    if not len(order):
        yield order
    start = 0
    while start < len(order):
        longest = max(int(counts[order[start]]), LEAST_OBJECTS)
        size = max(PAIR_BUDGET // (longest**2 + samples), 1)
        yield order[start : start + size]
        start += size


def _batches(events: Events, groups: Iterable[np.ndarray]) -> Iterator[_PaddedBatch]:
    """Yield a batch for each group of rows, padded to its longest event."""
    counts = events.counts
    starts = np.cumsum(counts) - counts
    dtypes = model_inputs(events.input_names, events.objects.fields)
    flat_columns = {name: flat(events.objects[name]) for name in dtypes}
    for rows in groups:
        # TensorFlow cannot reshape an empty batch, so no events become one event of padding.
        lengths = counts[rows] if len(rows) else np.zeros(1, int)
        width = lengths.max(initial=1)
        is_real = filled(lengths, width)
        object_rows = (starts[rows, None] + np.arange(width))[is_real[: len(rows)]]
        inputs = {}
        for name, column in flat_columns.items():
            inputs[name] = np.full(is_real.shape, PADDING, dtypes[name])
            inputs[name][is_real] = column[object_rows]
        yield _PaddedBatch(inputs, rows, object_rows)
