"""Select events by an expression of predicted columns and the input's branches."""

import ast
from collections.abc import Callable, Collection, Mapping
from functools import cache
from typing import Any, NamedTuple

import awkward as ak
import numpy as np

from cpt_tf.events.columns import MODEL_INPUTS
from cpt_tf.events.container import Events
from cpt_tf.io.layouts.expressions import Expression, MissingBranchError, bind
from cpt_tf.io.reading.event_file import Source
from cpt_tf.models.interface import Predictor
from cpt_tf.support.errors import InputError, suggest, warn

# The objects that the model sees, under the same names in every layout.
OBJECT_COLUMNS = {f"object_{field}": field for field in MODEL_INPUTS}
# `input.NAME` is the branch NAME, where a predicted column has that name too.
INPUT_PREFIX = "input."
Columns = dict[str, Any]


class Selected(NamedTuple):
    """The events that pass, with their rows in the chunk and their predictions."""

    rows: np.ndarray
    events: Events
    columns: Columns


class Where:
    """A condition on events, in the layouts' expression language. With None, all events pass.

    Example:
        >>> where = Where("nJet >= 4 and ttbar_mass < 400", model)
        >>> for entries in source.ranges():
        ...     passed = where.select(source, entries, source.read(*entries), model.predict_columns)
    """

    def __init__(self, text: str | None, model: Predictor) -> None:
        if text is not None and not (isinstance(text, str) and text.strip()):
            raise InputError(f"--where takes a condition such as 'ttbar_mass < 400', not {text!r}.")
        self.text = text
        self.model = model
        self._predicted: set[str] | None = None
        self._reported: set[str] = set()

    def select(
        self,
        source: Source,
        entries: tuple[int, int],
        events: Events,
        predict: Callable[[Events], Columns],
        among: np.ndarray | None = None,
    ) -> Selected:
        """Predict the chunk `events = source.read(*entries)`, and keep the events that pass.

        Only those in the mask `among` are considered. The parts of `a and b and ...` that need no
        prediction are applied first, so that the events that fail them are never predicted.
        """
        rows = np.arange(len(events)) if among is None else np.flatnonzero(among)
        events = self.model.select(events)

        def predict_rows(rows: np.ndarray) -> Columns:
            try:
                return predict(events[rows])
            except InputError as error:
                raise InputError(f"{source.path}: {error}") from error

        if self.text is None or not len(events):
            return Selected(rows, events[rows], predict_rows(rows))

        if self._predicted is None:
            names = predict_rows(rows[:0])
            self._predicted = {name for name in names if not name.startswith("sample_")}
        predicted = self._predicted - OBJECT_COLUMNS.keys()
        terms = _terms(self._bound(self.text, source, predicted))
        late = [term for term in terms if predicted.intersection(term.branches)]
        early = [term for term in terms if term not in late]

        @cache
        def of_input(name: str) -> ak.Array:
            if name in OBJECT_COLUMNS:
                return events.objects[OBJECT_COLUMNS[name]]
            branch = name if name in source.table.columns else name.removeprefix(INPUT_PREFIX)
            return source.column(branch, *entries)

        rows = rows[_passing(early, of_input, len(events), source)[rows]]
        columns = predict_rows(rows)

        def of_predicted_events(name: str) -> ak.Array:
            return ak.Array(columns[name]) if name in predicted else of_input(name)[rows]

        passes = _passing(late, of_predicted_events, len(rows), source)
        return Selected(rows[passes], events[rows[passes]], rows_of(columns, passes))

    def leaves_nothing(self, name: str, count: int) -> InputError:
        """The error to raise if none of a sample's `count` events has passed."""
        return InputError(
            f"{name}: none of {count:,} events passes --where '{self.text}'. Loosen it. Branches "
            "are in the file's units, and predicted columns in GeV."
        )

    def _bound(self, text: str, source: Source, predicted: Collection[str]) -> Expression:
        branches = source.table.columns
        ours = {*predicted, *OBJECT_COLUMNS}
        hidden = ours.intersection(branches)
        names = [*sorted(ours), *branches, *(INPUT_PREFIX + name for name in sorted(hidden))]
        try:
            expression = bind(text, dict.fromkeys(names))
        except MissingBranchError as error:
            name = error.args[0]
            raise InputError(
                f"{source.path}: --where names '{name}', which is neither a branch nor a predicted "
                f"column. {suggest(name, names)}"
            ) from error
        except InputError as error:
            raise InputError(f"--where: {error}") from error
        doubtful = hidden.intersection(expression.branches) - {"event_number", *OBJECT_COLUMNS}
        for name in sorted(doubtful - self._reported):
            warn(
                f"{source.path}: in --where, '{name}' is the predicted column. For the branch of "
                f"that name, write {INPUT_PREFIX}{name}."
            )
        self._reported |= doubtful
        return expression


def rows_of(columns: Mapping[str, Any], rows: np.ndarray) -> Columns:
    return {name: values[rows] for name, values in columns.items()}


def _terms(expression: Expression) -> list[Expression]:
    """The parts of `a and b and ...`, each with the names that it uses."""
    tree = expression.tree
    parts = [tree]
    if isinstance(tree, ast.BoolOp) and isinstance(tree.op, ast.And):
        parts = tree.values
    terms = []
    for part in parts:
        used = {node.id for node in ast.walk(part) if isinstance(node, ast.Name)}
        terms.append(Expression(part, tuple(used.intersection(expression.branches))))
    return terms


def _passing(
    terms: list[Expression], read: Callable[[str], ak.Array], size: int, source: Source
) -> np.ndarray:
    def as_lists(name: str) -> ak.Array:
        values = read(name)
        return ak.from_regular(values) if values.ndim > 1 else values

    passes = np.ones(size, bool)
    for term in terms:
        try:
            passes &= _as_mask(term, term.evaluate(as_lists))
        except InputError as error:
            raise InputError(f"{source.path}: in --where, {error}") from error
    return passes


def _as_mask(term: Expression, values: Any) -> np.ndarray:
    if isinstance(values, ak.Array) and values.ndim > 1:
        raise InputError(
            f"'{term}' has several values for an event. Pick one, as in top_pt[0] > 100, or count "
            "them, as in sum(top_pt > 100) == 2."
        )
    values = np.asarray(values)
    if not np.isin(values, (0, 1)).all():
        raise InputError(f"'{term}' is not true or false. Compare it with a number.")
    return values == 1
