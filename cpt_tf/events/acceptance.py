"""A user's own cuts on objects, in the place of a model's."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from typing import Protocol

from cpt_tf.events.selection import Selection
from cpt_tf.support.errors import InputError
from cpt_tf.support.schema import updated

# Values for some of the fields of `Selection`.
Cuts = Mapping[str, float | None]
Acceptance = Selection | Cuts | None


class HasSelection(Protocol):
    """Any kind of model."""

    selection: Selection | None


def checked_cuts(acceptance: Acceptance) -> dict[str, float | None]:
    """The fields of `Selection` that are to change. A whole `Selection` changes all."""
    if not isinstance(acceptance, Selection | Mapping | None):
        raise InputError(f"selection must be a cpt_tf.Selection or a dict, not {acceptance!r}.")
    cuts = asdict(acceptance) if isinstance(acceptance, Selection) else dict(acceptance or {})
    checked = updated(Selection(), cuts, "selection.")
    return {name: value for name, value in asdict(checked).items() if name in cuts}


def with_cuts(selection: Selection | None, cuts: Cuts) -> Selection | None:
    """The selection with these cuts changed. Without a selection, the others are the paper's."""
    if not cuts:
        return selection
    return updated(selection or Selection(), cuts)


@contextmanager
def accepting(model: HasSelection, cuts: Cuts) -> Iterator[None]:
    """Change a model's selection, and give it its own back afterwards."""
    original = model.selection
    model.selection = with_cuts(original, cuts)
    try:
        yield
    finally:
        model.selection = original
