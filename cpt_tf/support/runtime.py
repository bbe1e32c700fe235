"""Start TensorFlow quietly, with the settings that are quickest for small models."""

import atexit
import ctypes
import gc
import importlib
import os
import platform
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from cpt_tf.support.errors import InputError

# Each yields to a value that the user has set.
DEFAULTS = {
    "KERAS_BACKEND": "tensorflow",
    "TF_CPP_MIN_LOG_LEVEL": "3",
    # TensorFlow leaves oneDNN off on some processors, where training is twice as quick with it.
    "TF_ENABLE_ONEDNN_OPTS": "1",
    # Or the first process takes all of a GPU's memory, and leaves none for the other --jobs.
    "TF_FORCE_GPU_ALLOW_GROWTH": "true",
}

GPU_ADVICE = 'A GPU needs tensorflow[and-cuda]: in the cpt-tf folder, run pip install ".[gpu]"'

# mallopt's M_TRIM_THRESHOLD, M_TOP_PAD and M_MMAP_THRESHOLD, in bytes.
MALLOC = {-1: 1 << 30, -2: 64 << 20, -3: 32 << 20}

# Keras imports these if they are installed, which takes seconds, and our commands need none of what
# it does with them.
KERAS_EXTRAS = ("pandas", "sklearn", "matplotlib", "scipy")
_hidden_from_keras: set[str] = set()


def tune_process() -> None:
    """For a process that is ours alone; a library call must not change its caller's."""
    _hidden_from_keras.update(KERAS_EXTRAS)
    # Importing and tracing make millions of lasting objects, which the collector keeps revisiting.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    # glibc otherwise returns each step's tensors to the system, and faults them in again.
    if platform.libc_ver()[0] == "glibc":
        for option, size in MALLOC.items():
            ctypes.CDLL(None).mallopt(option, size)


def limit_threads(threads: int) -> None:
    """For this process, if TensorFlow has not yet run, and for the workers that it starts."""
    os.environ["TF_NUM_INTRAOP_THREADS"] = os.environ["TF_NUM_INTEROP_THREADS"] = str(threads)


def set_defaults() -> None:
    for name, value in DEFAULTS.items():
        os.environ.setdefault(name, value)


def start() -> None:
    """Import TensorFlow and Keras."""
    if "keras" not in sys.modules:
        set_defaults()
        with without_banners(), _as_if_absent(_hidden_from_keras):
            import keras  # noqa: F401
            import tensorflow as tf
        if os.environ["TF_CPP_MIN_LOG_LEVEL"] == "3":
            tf.get_logger().setLevel("ERROR")
    if not keras_uses_tensorflow():
        raise InputError("cpt-tf needs Keras on TensorFlow. Set KERAS_BACKEND=tensorflow.")


def device() -> str:
    """Where TensorFlow computes, in words. A GPU that it cannot use is mentioned."""
    start()
    import tensorflow as tf

    gpus = tf.config.get_visible_devices("GPU")
    if gpus:
        name = tf.config.experimental.get_device_details(gpus[0]).get("device_name", "GPU")
        return f"{name} (GPU 0 of {len(gpus)})" if len(gpus) > 1 else f"{name} (GPU)"
    is_hidden = os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1")
    if shutil.which("nvidia-smi") and not is_hidden:
        return f"CPU, though this machine has NVIDIA's driver. {GPU_ADVICE}"
    return "CPU"


def load(module: str) -> Any:
    """One of our modules that needs TensorFlow, for a caller that must load without it."""
    start()
    return importlib.import_module(f"cpt_tf.{module}")


def keras_uses_tensorflow() -> bool:
    return bool(sys.modules["keras"].backend.backend() == "tensorflow")


@contextmanager
def without_banners() -> Iterator[None]:
    """Hold back what C++ prints outside its logging, unless the block fails."""
    sys.stderr.flush()
    screen = os.dup(2)
    with tempfile.TemporaryFile() as held:
        os.dup2(held.fileno(), 2)
        try:
            yield
        except Exception:
            held.seek(0)
            os.write(screen, held.read())
            raise
        finally:
            os.dup2(screen, 2)
            os.close(screen)


@contextmanager
def _as_if_absent(packages: set[str]) -> Iterator[None]:
    """Within the block, importing these fails unless it has happened already."""
    hidden = packages - sys.modules.keys()
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        yield
    finally:
        for name in hidden:
            del sys.modules[name]
