"""`tf.distribute` for a training run: the strategy, and who writes the run folder."""

import json
import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
import tensorflow as tf

from cpt_tf.support import runtime
from cpt_tf.support.errors import InputError, first_line, suggest, warn

STRATEGIES = ("mirrored", "multi-worker")


def make_strategy(choice: str | tf.distribute.Strategy | None) -> tf.distribute.Strategy:
    if not isinstance(choice, str):
        return choice or tf.distribute.get_strategy()
    if choice not in STRATEGIES:
        raise InputError(f"There is no strategy '{choice}'. {suggest(choice, STRATEGIES)}")
    if choice == "mirrored":
        devices = tf.config.list_logical_devices("GPU")
        if not devices:
            warn(f"--distribute mirrored finds no GPU, and uses the CPU. {runtime.GPU_ADVICE}")
            devices = tf.config.list_logical_devices("CPU")
        return _mirrored(*(device.name for device in devices))
    try:
        if not {"cluster", "task"} <= set(json.loads(os.environ.get("TF_CONFIG", "{}"))):
            raise ValueError("it needs 'cluster' and 'task'")
        return tf.distribute.MultiWorkerMirroredStrategy()
    except (ValueError, TypeError, KeyError, RuntimeError, tf.errors.OpError) as error:
        raise InputError(
            f"No worker could start from TF_CONFIG ({first_line(error)}). Set it on each worker "
            "as docs/scaling.md shows, and run nothing in TensorFlow before."
        ) from error


@cache
def _mirrored(*devices: str) -> tf.distribute.Strategy:
    """One for all runs of a process: the collective operations of two would clash."""
    return tf.distribute.MirroredStrategy(devices)


def describe_devices(strategy: tf.distribute.Strategy) -> str:
    replicas = strategy.num_replicas_in_sync
    return runtime.device() + (f"; {replicas} replicas" if replicas > 1 else "")


@contextmanager
def own_folder(strategy: tf.distribute.Strategy, output: Path, resume: bool) -> Iterator[Path]:
    """`output` for the chief. Other workers take the same steps in a copy that they discard."""
    if strategy.extended.should_checkpoint:
        yield output
        return
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch, output.name)
        if resume and output.is_dir():
            shutil.copytree(output, copy, ignore=shutil.ignore_patterns(".*", "tensorboard"))
        yield copy


def check_agreement(strategy: tf.distribute.Strategy, *numbers: int) -> None:
    """Workers that differ in these would wait for each other for ever, or learn nonsense."""
    if (_gathered(strategy, numbers) != numbers).any():
        raise InputError(
            "The workers differ in their events, settings or finished epochs. Give each the same "
            "command, the same files, and the same run folder on a shared disk."
        )


def as_the_chief(strategy: tf.distribute.Strategy, decision: bool) -> bool:
    """Workers that round differently could decide differently, and then wait for each other."""
    return bool(_gathered(strategy, [int(decision)])[0, 0])


def _gathered(strategy: tf.distribute.Strategy, numbers: Sequence[int]) -> np.ndarray:
    """Those of every replica, `[replicas, numbers]`."""
    if strategy.num_replicas_in_sync == 1:
        return np.array([numbers])
    own = strategy.run(tf.function(lambda: tf.constant([numbers], tf.int64)))
    return strategy.gather(own, axis=0).numpy()
