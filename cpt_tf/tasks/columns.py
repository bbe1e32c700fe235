"""From all tasks' outputs to the prediction columns, in stock TensorFlow operations."""

from collections import defaultdict
from collections.abc import Sequence

import tensorflow as tf

from cpt_tf.events.columns import Column, Declared, Per
from cpt_tf.layers.packing import Tensor
from cpt_tf.support.errors import InputError
from cpt_tf.tasks.base import Columns, Task
from cpt_tf.tasks.observables import Observed
from cpt_tf.tasks.outputs import Labelled, Outputs
from cpt_tf.tasks.pair import other
from cpt_tf.tasks.standard import with_outputs

# These are written beside the tasks' columns.
FROM_THE_EVENTS = ("event_number", "object_kind", "object_index")


def prediction_columns(outputs: Outputs, added: Sequence[Task], declared: Declared) -> Columns:
    """A pair's top comes before its antitop. Absent tops, and all of an invalid event, are NaN."""
    columns = task_columns(outputs, added)
    is_top_first = None
    if outputs.get(Observed) is not None:
        is_top_first = outputs[Labelled].sign_logits[:, :1] >= 0
    # Columns that are treated alike are stacked, which saves many small operations.
    for names in _treated_alike(columns, declared):
        column = declared[names[0]]
        is_stacked = len(names) > 1
        values = tf.stack([columns[x] for x in names], -1) if is_stacked else columns[names[0]]
        if is_top_first is not None:
            values = _top_first(column, values, is_top_first)
        values = _where_known(column, values, outputs)
        columns |= zip(names, tf.unstack(values, axis=-1) if is_stacked else [values], strict=True)
    return columns


def task_columns(outputs: Outputs, added: Sequence[Task]) -> Columns:
    """The columns as the tasks give them. No two may have one name."""
    columns = {"valid": outputs.objects.valid}
    taken = {*columns, *FROM_THE_EVENTS}
    taken |= {f"object_probability_{top}" for top in range(outputs.num_tops)}
    for task, output in with_outputs(outputs, added):
        for name, values in task.columns(output, outputs).items():
            if name in taken:
                raise InputError(
                    f"'{task.name}' would write the column '{name}', which the model writes "
                    "already. Give that task, resonance or column another name."
                )
            columns[name] = values
            taken.add(name)
    return columns


def _treated_alike(columns: Columns, declared: Declared) -> list[list[str]]:
    """All columns with one number for each top form a group for each type. Others stand alone."""
    groups: dict[str | tf.DType, list[str]] = defaultdict(list)
    for name, values in columns.items():
        is_plain = declared[name].per is Per.TOP and values.shape.rank == 2 and name != "top_sign"
        groups[values.dtype if is_plain else f"column {name}"].append(name)
    return list(groups.values())


def _top_first(column: Column, values: Tensor, is_top_first: Tensor) -> Tensor:
    if column.name == "top_sign":  # one of each, also where nothing tells them apart
        return tf.abs(values) * [1, -1]
    if column.name == "object_top":
        return tf.where(is_top_first | (values < 0), values, 1 - values)
    if column.per is Per.TOP:
        return tf.where(_like(is_top_first, values), values, other(values))
    if column.per is Per.OBJECT_AND_TOP:
        return tf.where(is_top_first[..., None], values, tf.gather(values, [1, 0], axis=2))
    return values


def _where_known(column: Column, values: Tensor, outputs: Outputs) -> Tensor:
    if column.per.has_objects or column.name in ("valid", "num_tops"):
        return values
    known = outputs.present if "tops" in column.per.value else outputs.objects.valid
    if column.per is Per.SAMPLE_AND_TOP:
        known = known[:, None]
    return tf.where(_like(known, values), values, tf.constant(column.absent, values.dtype))


def _like(flags: Tensor, values: Tensor) -> Tensor:
    spare = values.shape.rank - flags.shape.rank
    return flags[(..., *[None] * spare)] if spare else flags
