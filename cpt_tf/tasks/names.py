"""The names of the standard tasks, by which their outputs are found."""

from typing import Generic, TypeVar

Record = TypeVar("Record")
# It leaves every ordinary name, such as `mass` or `signal`, free for a user's task or resonance.
STANDARD_PREFIX = "cpt_tf_"


class TaskName(str, Generic[Record]):
    """A task's name, which also tells a type checker what record that task gives."""


def standard_name(name: str) -> TaskName[Record]:
    return TaskName(STANDARD_PREFIX + name)


def is_standard(name: str) -> bool:
    return name.startswith(STANDARD_PREFIX)
