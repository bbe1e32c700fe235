"""What each column of an added task has a value for, checked when its model is built."""

from collections.abc import Callable, Sequence

from cpt_tf.events.columns import PREDICTION_COLUMNS, Column, DeclaredColumns, Per
from cpt_tf.layers.packing import Tensor
from cpt_tf.support.errors import InputError, suggest, warn
from cpt_tf.tasks.base import Task
from cpt_tf.tasks.columns import task_columns
from cpt_tf.tasks.names import is_standard
from cpt_tf.tasks.outputs import Outputs

SHAPES = {"event": Per.EVENT, "top": Per.TOP, "object": Per.OBJECT}
# An axis that follows the number of objects through both of these is the objects' axis.
TRIAL_SIZES = (8, 9)


def declared_columns(run: Callable[[int], Outputs], tasks: Sequence[Task]) -> DeclaredColumns:
    """The standard columns, which `events/columns.py` declares, and those of the added tasks.

    Args:
        run: gives the model's outputs for one event with this many objects.
        tasks: all of the model's.
    """
    declared = DeclaredColumns(PREDICTION_COLUMNS)
    added = [task for task in tasks if not is_standard(task.name)]
    if not added:
        return declared
    trials = [run(size) for size in TRIAL_SIZES]
    task_columns(trials[0], tasks)  # refuses a name that is taken
    for task in added:
        columns = [task.columns(trial[task.name], trial) for trial in trials]
        _check_names(task, list(columns[0]))
        for name in columns[0]:
            values = [of_trial[name] for of_trial in columns]
            declared[name] = _declared_column(task, name, values, trials[0].num_tops)
    return declared


def _check_names(task: Task, names: list[str]) -> None:
    for name in (*task.column_shapes, *(task.index_columns or ())):
        if name not in names:
            raise InputError(
                f"The task {task.name} declares the column '{name}', which it does not write. "
                + suggest(name, names)
            )


def _declared_column(task: Task, name: str, trials: list[Tensor], num_tops: int) -> Column:
    dtype = trials[0].dtype
    column = task.declare_column(name, _per(task, name, trials, num_tops), dtype.name)
    if column.is_index and not dtype.is_integer:
        raise InputError(
            f"The task {task.name} lists '{name}' in index_columns, but that column is "
            f"{dtype.name}. Cast it to int32, with -1 for no object."
        )
    return column


def _per(task: Task, name: str, trials: list[Tensor], num_tops: int) -> Per:
    """What the task says that a column is per. If it says nothing, the shape and name decide."""
    if any(values.shape[:1] != [1] for values in trials):
        raise InputError(
            f"The column '{name}' of the task {task.name} needs the events on its first axis. "
            f"For one event its shape is {trials[0].shape}."
        )
    # Of the axis that follows the events', in each trial.
    lengths = tuple(values.shape[1] if values.shape.rank > 1 else None for values in trials)
    fits = {
        "event": lengths[0] == lengths[1],
        "top": lengths == (num_tops, num_tops),
        "object": lengths == TRIAL_SIZES,
    }
    if name in task.column_shapes:
        word = task.column_shapes[name]
    elif fits["top"] and name.startswith("top_"):
        word = "top"
    elif fits["object"]:
        word = "object"
    else:
        word = "event"
        if fits["top"] and num_tops > 1:
            warn(
                f"The column '{name}' of the task {task.name} has {num_tops} values in each event, "
                "and is not put in the tops' order. If they belong to the tops, set column_shapes "
                f'= {{"{name}": "top"}} in the task, and otherwise "event".'
            )
    if not fits.get(word):
        raise InputError(
            f"The column '{name}' of the task {task.name} is not one per '{word}': for one event "
            f"of {TRIAL_SIZES[0]} objects and {num_tops} tops its shape is {trials[0].shape}. "
            "A column is per event, top or object."
        )
    return SHAPES[word]
