"""`tf.distribute` for a training run: the strategy, and who writes the run folder."""

import json
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import tensorflow as tf

from cpt_tf.support.errors import InputError, first_line, suggest

STRATEGIES = ("mirrored", "multi-worker")


def make_strategy(choice: str | tf.distribute.Strategy | None) -> Any:
    if not isinstance(choice, str):
        return choice or tf.distribute.get_strategy()
    if choice not in STRATEGIES:
        raise InputError(f"There is no strategy '{choice}'. {suggest(choice, STRATEGIES)}")
    if choice == "mirrored":
        devices = tf.config.list_logical_devices("GPU") or tf.config.list_logical_devices("CPU")
        return tf.distribute.MirroredStrategy([device.name for device in devices])
    try:
        if not {"cluster", "task"} <= set(json.loads(os.environ.get("TF_CONFIG", "{}"))):
            raise ValueError("it needs 'cluster' and 'task'")
        return tf.distribute.MultiWorkerMirroredStrategy()
    except (ValueError, TypeError, KeyError, RuntimeError, tf.errors.OpError) as error:
        raise InputError(
            f"No worker could start from TF_CONFIG ({first_line(error)}). Set it on each worker "
            "as docs/scaling.md shows, and run nothing in TensorFlow before."
        ) from error


@contextmanager
def own_folder(strategy: Any, output: Path, resume: bool) -> Iterator[Path]:
    """`output` for the chief. Other workers take the same steps in a copy that they discard."""
    if strategy.extended.should_checkpoint:
        yield output
        return
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch, output.name)
        if resume and output.is_dir():
            shutil.copytree(output, copy, ignore=shutil.ignore_patterns(".*", "tensorboard"))
        yield copy


def check_agreement(strategy: Any, *numbers: int) -> None:
    """Workers that differ in these would wait for each other for ever, or learn nonsense."""
    if strategy.num_replicas_in_sync == 1:
        return
    own = strategy.run(tf.function(lambda: tf.constant([numbers], tf.int64)))
    if (strategy.gather(own, axis=0).numpy() != numbers).any():
        raise InputError(
            "The workers differ in their events, settings or finished epochs. Give each the same "
            "command, the same files, and the same run folder on a shared disk."
        )
