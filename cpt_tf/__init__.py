"""The Covariant Particle Transformer: top quarks and their decays from an event's objects.

The public API is the names in __init__.pyi, `cpt_tf.layers` and `cpt_tf.plots`. Each loads on first
use, so that reading and simulating never wait for TensorFlow.
"""

import importlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import lazy_loader
import wrapt

from cpt_tf.support import runtime

__version__ = "0.5.0"
# 2,000 simulated ttH events that no shipped model was trained on.
SAMPLE = Path(__file__).parent / "data" / "ttH.root"

_load, _, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = ["SAMPLE", *(name for name in _names if name not in ("layers", "plots"))]
# `predict` starts TensorFlow itself, unless workers do the work.
_WITHOUT_TENSORFLOW = (
    "DataWarning", "InputError", "Classes", "Events", "Kind", "Selection", "pair_observables",
    "read_events", "write_events", "simulate", "predict",
)  # fmt: skip


def __getattr__(name: str) -> Any:
    if name == "plots":
        return importlib.import_module(f"{__name__}.evaluation.plots")
    if name in _names and name not in _WITHOUT_TENSORFLOW:
        runtime.start()
    return _load(name)


def __dir__() -> list[str]:
    return ["SAMPLE", *_names]


@wrapt.when_imported("keras")
def _register(keras: Any) -> None:
    """`keras.saving.load_model` knows only the classes that are registered by then."""
    if keras.backend.backend() == "tensorflow":
        with suppress(ImportError):  # one of those modules is itself importing Keras
            for module in ("models.architectures", "training.optimizers.schedule"):
                importlib.import_module(f"{__name__}.{module}")
