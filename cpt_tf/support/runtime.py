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
from types import ModuleType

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

# The options of glibc's `mallopt`, and the sizes that they are given.
M_TRIM_THRESHOLD = -1
M_TOP_PAD = -2
M_MMAP_THRESHOLD = -3
MEBIBYTE = 2**20
MALLOC = {
    M_TRIM_THRESHOLD: 1024 * MEBIBYTE,
    M_TOP_PAD: 64 * MEBIBYTE,
    M_MMAP_THRESHOLD: 32 * MEBIBYTE,
}
# The garbage collector runs after so many new objects.
COLLECTION_THRESHOLD = 200_000
STDERR = 2

# Keras imports these if they are installed, which takes seconds, and our commands need none of what
# it does with them.
KERAS_EXTRAS = ("pandas", "sklearn", "matplotlib", "scipy")
_hidden_from_keras: set[str] = set()


def tune_process() -> None:
    """Speed up a process that is ours alone. A library call must not change its caller's."""
    _hidden_from_keras.update(KERAS_EXTRAS)
    # Importing and tracing make millions of lasting objects, which the collector keeps revisiting.
    gc.set_threshold(COLLECTION_THRESHOLD)
    atexit.register(gc.freeze)
    # glibc otherwise returns each step's tensors to the system, and faults them in again.
    library, _ = platform.libc_ver()
    if library == "glibc":
        for option, size in MALLOC.items():
            ctypes.CDLL(None).mallopt(option, size)


def limit_threads(threads: int) -> None:
    """Limit TensorFlow's threads: here, if it has not yet run, and in workers started later."""
    os.environ["TF_NUM_INTRAOP_THREADS"] = str(threads)
    os.environ["TF_NUM_INTEROP_THREADS"] = str(threads)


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
    """Say in words where TensorFlow computes. A GPU that it cannot use is mentioned."""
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


def load(module: str) -> ModuleType:
    """Import one of our modules that needs TensorFlow, for a caller that must load without it."""
    start()
    return importlib.import_module(f"cpt_tf.{module}")


def keras_uses_tensorflow() -> bool:
    return bool(sys.modules["keras"].backend.backend() == "tensorflow")


@contextmanager
def without_graph_optimiser() -> Iterator[None]:
    """Within the block, TensorFlow runs each traced graph as it is."""
    import tensorflow as tf

    setting = "disable_meta_optimizer"
    before = tf.config.optimizer.get_experimental_options().get(setting, False)
    tf.config.optimizer.set_experimental_options({setting: True})
    try:
        yield
    finally:
        tf.config.optimizer.set_experimental_options({setting: before})


@contextmanager
def without_banners() -> Iterator[None]:
    """Hold back what C++ prints outside its logging, unless the block fails."""
    sys.stderr.flush()
    screen = os.dup(STDERR)
    with tempfile.TemporaryFile() as held_back:
        os.dup2(held_back.fileno(), STDERR)
        try:
            yield
        except Exception:
            held_back.seek(0)
            os.write(screen, held_back.read())
            raise
        finally:
            os.dup2(screen, STDERR)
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
