"""A user's own cuts on objects, in the place of a model's."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

from cpt_tf.events.selection import Selection
from cpt_tf.support.errors import InputError
from cpt_tf.support.schema import updated

Acceptance = Selection | Mapping[str, float | None] | None


def checked_cuts(acceptance: Acceptance) -> dict[str, Any]:
    """The fields of `Selection` that are to change. A whole `Selection` changes all."""
    if not isinstance(acceptance, Selection | Mapping | None):
        raise InputError(f"selection must be a cpt_tf.Selection or a dict, not {acceptance!r}.")
    cuts = asdict(acceptance) if isinstance(acceptance, Selection) else dict(acceptance or {})
    checked = updated(Selection(), cuts, "selection.")
    return {name: value for name, value in asdict(checked).items() if name in cuts}


def with_cuts(selection: Selection | None, cuts: Mapping[str, Any]) -> Selection | None:
    """For a model without a selection, the cuts that are not given are the paper's."""
    return updated(selection or Selection(), cuts) if cuts else selection


@contextmanager
def accepting(model: Any, cuts: Mapping[str, Any]) -> Iterator[None]:
    """Change a model's selection, and give it its own back afterwards."""
    own = model.selection
    model.selection = with_cuts(own, cuts)
    try:
        yield
    finally:
        model.selection = own
