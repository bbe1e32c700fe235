"""Explain the commonest failure of a user's task: it picks an object that a batch does not have."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import keras
import tensorflow as tf

from cpt_tf.support.errors import InputError

# What TensorFlow says of a slice, of `tf.math.top_k` and of `tf.gather` beyond the end of an axis.
BEYOND_THE_END = re.compile(
    r"slice index -?\d+ of dimension \d+ out of bounds"
    r"|input must have at least k columns\. Had \d+, needed \d+"
    r"|indices(\[[\d,]*\])? = -?\d+ is not in \[0, \d+\)"
)


@contextmanager
def running(name: str) -> Iterator[None]:
    """Put this around a task's code. In a graph, it marks the task's operations with its name."""
    try:
        with tf.name_scope(name):
            yield
    except tf.errors.InvalidArgumentError as error:
        _explain(name, error)
        raise


@contextmanager
def running_graph(tasks: Iterable[keras.Layer]) -> Iterator[None]:
    """Put this around a graph that holds these tasks. Its error names the operation that failed."""
    try:
        yield
    except tf.errors.InvalidArgumentError as error:
        for task in tasks:
            if re.search(rf"{{node (\S*/)?{re.escape(task.name)}(_\d+)?/", error.message):
                _explain(task.name, error)
        raise


def _explain(name: str, error: tf.errors.InvalidArgumentError) -> None:
    complaint = BEYOND_THE_END.search(error.message)
    if complaint:
        raise InputError(
            f"The task {name} seems to need more objects than these events have "
            f"({complaint[0]}). A batch has only as many as its longest event, which may be one. "
            "Lengthen the objects' axis with tf.pad before you pick from it."
        ) from error
