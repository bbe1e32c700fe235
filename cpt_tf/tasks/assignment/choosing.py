"""Choose the best cells of a table of scores, with operations that every runtime has.

A choice is held one-hot, so that a matrix product picks what belongs to it. Where there was nothing
to choose, it is all zeros, and its index is -1.
"""

from typing import NamedTuple

import tensorflow as tf

from cpt_tf.layers.basic import as_float
from cpt_tf.layers.packing import Tensor

# The score of what cannot be.
IMPOSSIBLE = -1e4


class BestCells(NamedTuple):
    """The best cells of each event's table, best first."""

    scores: Tensor  # [events, count]
    rows: Tensor  # [events, count, rows], one-hot
    columns: Tensor  # [events, count, columns], one-hot
    indices: Tensor  # [events, count]: among the event's cells, row after row


def best_cells(scores: Tensor, count: int) -> BestCells:
    """The `count` highest of `[events, rows, columns]`, or as many as are possible."""
    events, num_rows, num_columns = tf.unstack(tf.shape(scores), 3)
    cells = tf.reshape(scores, [events, num_rows * num_columns])
    cells = tf.pad(cells, [[0, 0], [0, count]], constant_values=IMPOSSIBLE)  # so there are enough
    best, indices = tf.math.top_k(cells, count)
    indices = tf.where(is_possible(best), indices, -1)
    row = indices // num_columns
    column = tf.minimum(indices % num_columns, indices)  # -1 stays -1
    return BestCells(best, one_hot(row, num_rows), one_hot(column, num_columns), indices)


def cells_at(table: Tensor, indices: Tensor) -> Tensor:
    """Pick `[events, count, width]` from `[events, rows, columns, width]`, with zeros for -1."""
    events, num_rows, num_columns, _ = tf.unstack(tf.shape(table), 4)
    starts = tf.range(events)[:, None] * (num_rows * num_columns)
    cells = tf.gather(tf.reshape(table, [-1, table.shape[-1]]), starts + tf.maximum(indices, 0))
    return cells * as_float(indices >= 0)[..., None]


def is_possible(scores: Tensor) -> Tensor:
    return scores > IMPOSSIBLE / 2


def one_hot(indices: Tensor, size: Tensor) -> Tensor:
    """As `tf.one_hot`, on which runtimes disagree for an index out of range. That gives zeros."""
    return as_float(tf.equal(indices[..., None], tf.range(size)))


def index_of(choice: Tensor) -> Tensor:
    """Undo `one_hot`: where the 1 is on the last axis, or -1."""
    from_one = as_float(tf.range(tf.shape(choice)[-1]) + 1)
    return tf.cast(tf.reduce_sum(choice * from_one, -1), tf.int32) - 1
