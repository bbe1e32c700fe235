"""The tasks that a model's settings ask for."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from cpt_tf.tasks.assignment.task import Assignment
from cpt_tf.tasks.base import Task
from cpt_tf.tasks.boson import BosonTask
from cpt_tf.tasks.classes import Classifier
from cpt_tf.tasks.comparison import Comparison, Figures
from cpt_tf.tasks.count import Count
from cpt_tf.tasks.daughters import Daughters
from cpt_tf.tasks.draws import Draws
from cpt_tf.tasks.large_jets import LargeJets
from cpt_tf.tasks.mass import Mass
from cpt_tf.tasks.mass_interval import MassInterval
from cpt_tf.tasks.momenta.task import Momenta
from cpt_tf.tasks.names import is_standard
from cpt_tf.tasks.observables import Observables
from cpt_tf.tasks.roles import Roles
from cpt_tf.tasks.settings import ModelConfig
from cpt_tf.tasks.signal import Signal
from cpt_tf.tasks.uncertainties import Uncertainties


def _standard_classes(config: ModelConfig) -> dict[type, bool]:
    """All standard tasks in the order in which they run, and whether such a model has each."""
    return {
        Assignment: config.has_decays,
        Momenta: True,
        Mass: bool(config.mass_range),
        LargeJets: config.has_large_jets,
        Uncertainties: config.uncertainties,
        Count: config.count_tops,
        Roles: config.has_decays,
        Daughters: config.has_decays,
        Observables: config.has_observables,
        Draws: config.has_decays,
        MassInterval: config.has_mass_interval,
        Signal: config.signal_probability,
    }


def standard_tasks(config: ModelConfig) -> list[Task]:
    """New instances of the standard tasks that a transformer with these settings runs."""
    return [task(config) for task, is_wanted in _standard_classes(config).items() if is_wanted]


def named_tasks(config: ModelConfig) -> list[Task]:
    """The resonances and the classifier, which the settings name. They follow the standard ones."""
    tasks: list[Task] = [BosonTask(config, boson) for boson in config.resonances]
    if config.classes:
        tasks.append(Classifier(config))
    return tasks


@cache
def stand_in_tasks() -> tuple[Task, ...]:
    """One of each standard task, for outputs that come without their tasks.

    Those are a baseline's, a `TopModel` subclass's, and any that a loss or `evaluate` is given
    without the model. The stand-ins are never run, so they have no weights.
    """
    config = ModelConfig(decoder_blocks=1, mass_range=(145, 200))  # any settings that suit all
    return tuple(task(config) for task in _standard_classes(config))


class TaskFigures(NamedTuple):
    standard: Figures  # metrics.json has these at its top level
    added: dict[str, Figures]  # and these under `tasks`, by the task's name


def measure_tasks(comparison: Comparison, added: Sequence[Task]) -> TaskFigures:
    """The figures of the standard tasks, and of those added ones whose labels the events have."""
    figures = TaskFigures({}, {})
    for task in (*stand_in_tasks(), *added):
        if not set(task.labels) <= set(comparison.labels):
            continue
        measured = task.measure(comparison)
        if is_standard(task.name):
            figures.standard.update(measured)
        elif measured:
            figures.added[task.name] = dict(measured)
    return figures
