"""From all tasks' outputs to the prediction columns, in stock TensorFlow operations."""

from collections import defaultdict
from collections.abc import Sequence

import tensorflow as tf

from cpt_tf.events.columns import Column, DeclaredColumns, Per
from cpt_tf.layers.packing import Tensor
from cpt_tf.support.errors import InputError
from cpt_tf.tasks.base import Columns, Task
from cpt_tf.tasks.observables import OBSERVABLES
from cpt_tf.tasks.outputs import Outputs
from cpt_tf.tasks.pair import exchanged
from cpt_tf.tasks.records import ROLES
from cpt_tf.tasks.too_few_objects import running

# These are written beside the tasks' columns.
FROM_THE_EVENTS = ("event_number", "object_kind", "object_index")


def prediction_columns(
    outputs: Outputs, tasks: Sequence[Task], declared: DeclaredColumns
) -> Columns:
    """The tasks' columns, as they are written.

    A pair's top comes before its antitop. Absent tops, and all of an invalid event, are NaN.
    """
    columns = task_columns(outputs, tasks)
    is_top_first = None
    if OBSERVABLES in outputs:
        is_top_first = outputs[ROLES].sign_logits[:, :1] >= 0

    def finished(column: Column, values: Tensor) -> Tensor:
        if is_top_first is not None:
            values = _top_first(column, values, is_top_first)
        return _where_known(column, values, outputs)

    for names in _treated_alike(columns, declared):
        first = names[0]
        if len(names) == 1:
            columns[first] = finished(declared[first], columns[first])
        else:  # stacked, which saves many small operations
            values = finished(declared[first], tf.stack([columns[name] for name in names], -1))
            columns.update(zip(names, tf.unstack(values, axis=-1), strict=True))
    return columns


def task_columns(outputs: Outputs, tasks: Sequence[Task]) -> Columns:
    """The columns as the tasks give them. No two may have one name."""
    columns = {"valid": outputs.objects.valid}
    taken = {*columns, *FROM_THE_EVENTS}
    taken |= {f"object_probability_{top}" for top in range(outputs.num_tops)}
    for task in tasks:
        if task.name not in outputs:
            continue
        with running(task.name):
            of_task = task.columns(outputs[task.name], outputs)
        for name, values in of_task.items():
            if name in taken:
                raise InputError(
                    f"'{task.name}' would write the column '{name}', which the model writes "
                    "already. Give that task, resonance or column another name."
                )
            columns[name] = values
            taken.add(name)
    return columns


def _treated_alike(columns: Columns, declared: DeclaredColumns) -> list[list[str]]:
    """All columns with one number for each top form a group for each type. Others stand alone."""
    groups: dict[str | tf.DType, list[str]] = defaultdict(list)
    for name, values in columns.items():
        is_plain = declared[name].per is Per.TOP and values.shape.rank == 2 and name != "top_sign"
        groups[values.dtype if is_plain else f"column {name}"].append(name)
    return list(groups.values())


def _top_first(column: Column, values: Tensor, is_top_first: Tensor) -> Tensor:
    """Exchange a pair's two tops where the first is the antitop. The flags are `[events, 1]`."""
    if column.name == "top_sign":  # one of each, also where nothing tells them apart
        return tf.abs(values) * [1, -1]
    if column.name == "object_top":
        return tf.where(is_top_first | (values < 0), values, 1 - values)
    if column.per is Per.TOP:
        return tf.where(_with_rank_of(values, is_top_first), values, exchanged(values))
    if column.per is Per.OBJECT_AND_TOP:
        return tf.where(is_top_first[..., None], values, exchanged(values, axis=2))
    return values


def _where_known(column: Column, values: Tensor, outputs: Outputs) -> Tensor:
    """Put the column's value for "absent" wherever the event is invalid or the top is absent."""
    if column.per.has_objects or column.name in ("valid", "num_tops"):
        return values
    is_known = outputs.present if "tops" in column.per.value else outputs.objects.valid
    if column.per is Per.SAMPLE_AND_TOP:
        is_known = is_known[:, None]
    absent = tf.constant(column.absent, values.dtype)
    return tf.where(_with_rank_of(values, is_known), values, absent)


def _with_rank_of(values: Tensor, flags: Tensor) -> Tensor:
    """The flags with further axes at their end, so that they broadcast against the values."""
    new_axes = [None] * (values.shape.rank - flags.shape.rank)
    return flags[(..., *new_axes)] if new_axes else flags
