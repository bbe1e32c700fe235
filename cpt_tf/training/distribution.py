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
    """Return the strategy that the `distribute` argument of `train` stands for."""
    if not isinstance(choice, str):
        return choice or tf.distribute.get_strategy()
    if choice not in STRATEGIES:
        raise InputError(f"There is no strategy '{choice}'. {suggest(choice, STRATEGIES)}")
    if choice == "multi-worker":
        return _multi_worker()
    devices = tf.config.list_logical_devices("GPU")
    if not devices:
        warn(f"--distribute mirrored finds no GPU, and uses the CPU. {runtime.GPU_ADVICE}")
        devices = tf.config.list_logical_devices("CPU")
    return _mirrored(*(device.name for device in devices))


def _multi_worker() -> tf.distribute.Strategy:
    try:
        tf_config = json.loads(os.environ.get("TF_CONFIG", "{}"))
        if not {"cluster", "task"} <= set(tf_config):
            raise ValueError("it needs 'cluster' and 'task'")
        return tf.distribute.MultiWorkerMirroredStrategy()
    except (ValueError, TypeError, KeyError, RuntimeError, tf.errors.OpError) as error:
        raise InputError(
            f"No worker could start from TF_CONFIG ({first_line(error)}). Set it on each worker "
            "as docs/scaling.md shows, and run nothing in TensorFlow before."
        ) from error


@cache
def _mirrored(*devices: str) -> tf.distribute.Strategy:
    """All runs of a process share one strategy: the collective operations of two would clash."""
    return tf.distribute.MirroredStrategy(devices)


def describe_devices(strategy: tf.distribute.Strategy) -> str:
    replicas = strategy.num_replicas_in_sync
    return runtime.device() + (f"; {replicas} replicas" if replicas > 1 else "")


@contextmanager
def worker_folder(
    strategy: tf.distribute.Strategy, output: Path, *, resume: bool
) -> Iterator[Path]:
    """Yield the folder in which this process keeps the run.

    For the chief that is `output`. Other workers take the same steps in a copy that they discard.
    """
    if strategy.extended.should_checkpoint:
        yield output
        return
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch, output.name)
        if resume and output.is_dir():
            shutil.copytree(output, copy, ignore=shutil.ignore_patterns(".*", "tensorboard"))
        yield copy


def check_agreement(strategy: tf.distribute.Strategy, *numbers: int) -> None:
    """Refuse to train unless all workers have the same numbers.

    Otherwise they would wait for each other for ever, or learn nonsense.
    """
    if (_gathered(strategy, numbers) != numbers).any():
        raise InputError(
            "The workers differ in their events, settings or finished epochs. Give each the same "
            "command, the same files, and the same run folder on a shared disk."
        )


def decision_of_chief(strategy: tf.distribute.Strategy, decision: bool) -> bool:
    """Give every worker the chief's decision.

    Workers that round differently could decide differently, and then wait for each other.
    """
    of_chief = _gathered(strategy, [int(decision)])[0]
    return bool(of_chief.item())


def _gathered(strategy: tf.distribute.Strategy, numbers: Sequence[int]) -> np.ndarray:
    """Collect the numbers of every replica, as `[replicas, numbers]`. The chief comes first."""
    if strategy.num_replicas_in_sync == 1:
        return np.array([numbers])
    per_replica = strategy.run(tf.function(lambda: tf.constant([numbers], tf.int64)))
    return strategy.gather(per_replica, axis=0).numpy()
