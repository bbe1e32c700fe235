"""From all tasks' outputs to the prediction columns, in stock TensorFlow operations."""

from collections import defaultdict
from collections.abc import Sequence

import tensorflow as tf

from cpt_tf.events.columns import Per, prediction_column
from cpt_tf.events.kinds import UNKNOWN
from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.base import Columns, Task
from cpt_tf.tasks.observables import Observed
from cpt_tf.tasks.outputs import Labelled, Outputs
from cpt_tf.tasks.pair import other
from cpt_tf.tasks.standard import with_outputs


def prediction_columns(outputs: Outputs, added: Sequence[Task]) -> Columns:
    """A pair's top comes before its antitop. Absent tops, and all of an invalid event, are NaN."""
    columns = {"valid": outputs.objects.valid}
    for task, output in with_outputs(outputs, added):
        own = task.columns(output, outputs)
        if taken := [name for name in own if name in columns]:
            raise ValueError(f"Two tasks write the same column. Received: {taken[0]}")
        columns |= own
    # Most columns are treated alike from here on, so they travel as one.
    names, groups = list(columns), defaultdict[str, list[str]](list)
    for name in names:
        groups[_group(name, columns[name])].append(name)
    columns = {
        key: columns[key] if key in group else tf.stack([columns[name] for name in group], -1)
        for key, group in groups.items()
    }
    if outputs.get(Observed) is not None:
        columns = _top_first(columns, outputs[Labelled].sign_logits[:, :1] >= 0)
    columns = {name: _where_known(name, values, outputs) for name, values in columns.items()}
    for key, group in groups.items():
        if key not in group:
            columns |= zip(group, tf.unstack(columns[key], axis=-1), strict=True)
    return {name: columns[name] for name in names}


def _group(name: str, values: Tensor) -> str:
    """A name that stands for all columns of one number a top, of this type. Or else its own."""
    column = prediction_column(name)
    is_plain = column.per is Per.TOP and values.shape.rank == 2 and name != "top_sign"
    return f"top_ of {values.dtype.name}" if is_plain else name


def _top_first(columns: Columns, keeps: Tensor) -> Columns:
    ordered = {}
    for name, values in columns.items():
        per = prediction_column(name).per
        if name == "top_sign":  # one of each, also where nothing tells them apart
            values = tf.abs(values) * [1, -1]
        elif name == "object_top":
            values = tf.where(keeps | (values < 0), values, 1 - values)
        elif per is Per.TOP:
            values = tf.where(_like(keeps, values), values, other(values))
        elif per is Per.OBJECT_AND_TOP:
            values = tf.where(keeps[..., None], values, tf.gather(values, [1, 0], axis=2))
        ordered[name] = values
    return ordered


def _where_known(name: str, values: Tensor, outputs: Outputs) -> Tensor:
    column = prediction_column(name)
    if column.per.has_objects or name in ("valid", "num_tops"):
        return values
    known = outputs.present if "tops" in column.per.value else outputs.objects.valid
    known = known[:, None] if column.per is Per.SAMPLE_AND_TOP else known
    absent = column.absent
    if not values.dtype.is_floating and column.dtype == "float32":  # a user's own
        absent = UNKNOWN if values.dtype.is_integer else False
    return tf.where(_like(known, values), values, tf.constant(absent, values.dtype))


def _like(flags: Tensor, values: Tensor) -> Tensor:
    spare = values.shape.rank - flags.shape.rank
    return flags[(..., *[None] * spare)] if spare else flags
