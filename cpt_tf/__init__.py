"""The Covariant Particle Transformer: top quarks and their decays from an event's objects.

The public API is the names below, `cpt_tf.layers` and `cpt_tf.plots`. Each loads on first use,
so that reading and simulating never wait for TensorFlow.
"""

import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cpt_tf.support import imports, runtime

if TYPE_CHECKING:
    from cpt_tf import layers as layers
    from cpt_tf.deploy.run import export as export
    from cpt_tf.evaluation import plots as plots
    from cpt_tf.evaluation.comparison import compare as compare
    from cpt_tf.evaluation.run import evaluate as evaluate
    from cpt_tf.events.container import Events as Events
    from cpt_tf.events.kinds import Kind as Kind
    from cpt_tf.events.observables import pair_observables as pair_observables
    from cpt_tf.events.selection import Selection as Selection
    from cpt_tf.io.reading.inputs import read_events as read_events
    from cpt_tf.io.writing.writers import write_events as write_events
    from cpt_tf.models.base import TopModel as TopModel
    from cpt_tf.models.baselines.pooled import GCN as GCN
    from cpt_tf.models.baselines.pooled import DeepSets as DeepSets
    from cpt_tf.models.baselines.triplets import ChiSquare as ChiSquare
    from cpt_tf.models.baselines.triplets import TripletNetwork as TripletNetwork
    from cpt_tf.models.storage import load_model as load_model
    from cpt_tf.models.transformer import (
        CovariantParticleTransformer as CovariantParticleTransformer,
    )
    from cpt_tf.prediction.files import predict as predict
    from cpt_tf.simulation.run import simulate as simulate
    from cpt_tf.support.errors import DataWarning as DataWarning
    from cpt_tf.support.errors import InputError as InputError
    from cpt_tf.training.losses.matched import MatchedLoss as MatchedLoss
    from cpt_tf.training.optimizers.lamb import LAMB as LAMB
    from cpt_tf.training.optimizers.muon import Muon as Muon
    from cpt_tf.training.run import train as train
    from cpt_tf.tuning.hypermodel import HyperModel as HyperModel
    from cpt_tf.tuning.search import tune as tune

__version__ = "0.2.0"
# 2,000 simulated ttH events that no shipped model was trained on.
SAMPLE = Path(__file__).parent / "data" / "ttH.root"

_WITHOUT_TENSORFLOW = {
    "DataWarning": "support.errors",
    "InputError": "support.errors",
    "Events": "events.container",
    "Kind": "events.kinds",
    "Selection": "events.selection",
    "pair_observables": "events.observables",
    "read_events": "io.reading.inputs",
    "write_events": "io.writing.writers",
    "simulate": "simulation.run",
    "predict": "prediction.files",  # starts TensorFlow itself, unless workers do the work
}
_WITH_TENSORFLOW = {
    "CovariantParticleTransformer": "models.transformer",
    "DeepSets": "models.baselines.pooled",
    "GCN": "models.baselines.pooled",
    "TripletNetwork": "models.baselines.triplets",
    "ChiSquare": "models.baselines.triplets",
    "TopModel": "models.base",
    "load_model": "models.storage",
    "LAMB": "training.optimizers.lamb",
    "Muon": "training.optimizers.muon",
    "MatchedLoss": "training.losses.matched",
    "train": "training.run",
    "HyperModel": "tuning.hypermodel",
    "tune": "tuning.search",
    "compare": "evaluation.comparison",
    "evaluate": "evaluation.run",
    "export": "deploy.run",
}
_MODULES = {"layers": "layers", "plots": "evaluation.plots"}
# What `keras.saving.load_model` must know of.
_SERIALIZABLE = ("models.storage", "training.losses.matched", "training.optimizers.schedule")
__all__ = ["SAMPLE", *_WITHOUT_TENSORFLOW, *_WITH_TENSORFLOW]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return _load(_MODULES[name])
    if name in _WITH_TENSORFLOW:
        _register()
        return getattr(_load(_WITH_TENSORFLOW[name]), name)
    if name in _WITHOUT_TENSORFLOW:
        return getattr(_load(_WITHOUT_TENSORFLOW[name]), name)
    raise AttributeError(f"module 'cpt_tf' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, *_MODULES]


def _load(module: str) -> Any:
    return importlib.import_module(f"{__name__}.{module}")


def _register() -> None:
    runtime.start()
    for module in _SERIALIZABLE:
        _load(module)


def _register_if_usable() -> None:
    if runtime.keras_uses_tensorflow():
        _register()


imports.after_keras(_register_if_usable)
