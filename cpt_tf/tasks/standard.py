"""The tasks that a model's settings ask for."""

from collections.abc import Iterator, Sequence
from typing import Any

from cpt_tf.tasks.assignment.task import Assignment
from cpt_tf.tasks.base import Task
from cpt_tf.tasks.boson import BosonTask
from cpt_tf.tasks.classes import Classifier
from cpt_tf.tasks.count import Count
from cpt_tf.tasks.daughters import Daughters
from cpt_tf.tasks.draws import Draws
from cpt_tf.tasks.large_jets import LargeJets
from cpt_tf.tasks.mass import Mass
from cpt_tf.tasks.mass_interval import MassInterval
from cpt_tf.tasks.momenta.task import Momenta
from cpt_tf.tasks.observables import Observables
from cpt_tf.tasks.outputs import Outputs
from cpt_tf.tasks.roles import Roles
from cpt_tf.tasks.settings import ModelConfig
from cpt_tf.tasks.signal import Signal
from cpt_tf.tasks.uncertainties import Uncertainties

# In the order in which they run, each with the property of `ModelConfig` that asks for it. Their
# losses, columns and metrics need no layers, so they also serve a model that makes such outputs.
STANDARD: dict[Any, str] = {
    Assignment: "has_decays",
    Momenta: "num_tops",
    Mass: "mass_range",
    LargeJets: "has_large_jets",
    Uncertainties: "uncertainties",
    Count: "count_tops",
    Roles: "has_decays",
    Daughters: "has_decays",
    Observables: "has_observables",
    Draws: "has_decays",
    MassInterval: "has_mass_interval",
    Signal: "signal_probability",
}


def standard_tasks(config: ModelConfig) -> list[Task]:
    return [task(config) for task, setting in STANDARD.items() if getattr(config, setting)]


def named_tasks(config: ModelConfig) -> list[Task]:
    """Those whose columns have names from the settings. They are added as a user's are."""
    bosons: list[Task] = [BosonTask(config, boson) for boson in config.resonances]
    return [*bosons, Classifier(config)] if config.classes else bosons


def standard_figures(comparison: Any) -> dict[str, Any]:
    owners = (task for task in STANDARD if task.measure is not Task.measure)
    return {name: x for task in owners for name, x in task.measure(comparison).items()}


def with_outputs(outputs: Outputs, added: Sequence[Task]) -> Iterator[tuple[Task, Any]]:
    """Each task that has an output among these, with that output."""
    for task in STANDARD:
        if (output := outputs.get(task.record)) is not None:
            yield task, output
    for task in added:
        yield task, outputs.added[task.name]
