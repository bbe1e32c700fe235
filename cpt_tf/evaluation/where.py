"""Select events by an expression of predicted columns and the input's branches."""

import ast
from collections.abc import Callable, Collection
from functools import cache
from typing import NamedTuple

import awkward as ak
import numpy as np
from numpy.typing import ArrayLike

from cpt_tf.events.columns import MODEL_INPUTS
from cpt_tf.events.container import Events
from cpt_tf.io.layouts.expressions import Expression, MissingBranchError, bind
from cpt_tf.io.reading.event_file import Source
from cpt_tf.models.interface import Predictor
from cpt_tf.prediction.columns import DRAW_PREFIX, Columns, rows_of
from cpt_tf.support.errors import InputError, suggest, warn

# The objects that the model sees, under the same names in every layout.
OBJECT_COLUMNS = {f"object_{field}": field for field in MODEL_INPUTS}
# `input.NAME` is the branch NAME, where a predicted column has that name too.
INPUT_PREFIX = "input."


class Selected(NamedTuple):
    """The events that pass, with their indices in the chunk and their predictions."""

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
        self._predicted_names: set[str] | None = None
        self._warned_names: set[str] = set()

    def select(
        self,
        source: Source,
        entries: tuple[int, int],
        events: Events,
        predict: Callable[[Events], Columns],
        among: np.ndarray | None = None,
    ) -> Selected:
        """Predict a chunk, and keep the events that pass.

        The parts of `a and b and ...` that need no prediction are applied first, so that the events
        that fail them are never predicted.

        Args:
            events: the chunk, `source.read(*entries)`.
            predict: gives the model's columns for some events.
            among: a mask of the events to consider. By default, all are.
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

        if self._predicted_names is None:
            names = predict_rows(rows[:0])  # predicting no event shows which columns there are
            self._predicted_names = {name for name in names if not name.startswith(DRAW_PREFIX)}
        predicted_names = self._predicted_names - OBJECT_COLUMNS.keys()
        terms = _terms(self._parse(self.text, source, predicted_names))
        prediction_terms = [term for term in terms if predicted_names.intersection(term.branches)]
        input_terms = [term for term in terms if term not in prediction_terms]

        @cache
        def read_input(name: str) -> ak.Array:
            """For the whole chunk."""
            if name in OBJECT_COLUMNS:
                return events.objects[OBJECT_COLUMNS[name]]
            branch = name if name in source.table.columns else name.removeprefix(INPUT_PREFIX)
            return source.column(branch, *entries)

        passes = _passing(input_terms, read_input, len(events), source)
        rows = rows[passes[rows]]
        columns = predict_rows(rows)

        def read_input_or_prediction(name: str) -> ak.Array:
            """For the events that were predicted."""
            if name in predicted_names:
                return ak.Array(columns[name])
            return read_input(name)[rows]

        passes = _passing(prediction_terms, read_input_or_prediction, len(rows), source)
        return Selected(rows[passes], events[rows[passes]], rows_of(columns, passes))

    def nothing_passed_error(self, sample: str, count: int) -> InputError:
        """The error to raise if none of a sample's `count` events has passed."""
        return InputError(
            f"{sample}: none of {count:,} events passes --where '{self.text}'. Loosen it. Branches "
            "are in the file's units, and predicted columns in GeV."
        )

    def _parse(self, text: str, source: Source, predicted_names: Collection[str]) -> Expression:
        """Look up each name among our columns, and then among the file's branches."""
        branches = source.table.columns
        our_names = {*predicted_names, *OBJECT_COLUMNS}
        hidden_branches = our_names.intersection(branches)
        prefixed = [INPUT_PREFIX + name for name in sorted(hidden_branches)]
        names = [*sorted(our_names), *branches, *prefixed]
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
        self._warn_of_hidden(hidden_branches.intersection(expression.branches), source)
        return expression

    def _warn_of_hidden(self, names: set[str], source: Source) -> None:
        """Warn once of each name that means a prediction, though the file has such a branch."""
        ambiguous = names - {"event_number", *OBJECT_COLUMNS}
        for name in sorted(ambiguous - self._warned_names):
            warn(
                f"{source.path}: in --where, '{name}' is the predicted column. For the branch of "
                f"that name, write {INPUT_PREFIX}{name}."
            )
        self._warned_names |= ambiguous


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
    terms: list[Expression], read: Callable[[str], ak.Array], count: int, source: Source
) -> np.ndarray:
    """Whether each of `count` events passes all the terms. `read` gives the values of a name."""

    def read_as_lists(name: str) -> ak.Array:
        values = read(name)
        return ak.from_regular(values) if values.ndim > 1 else values

    passes = np.ones(count, bool)
    for term in terms:
        try:
            passes &= _as_mask(term, term.evaluate(read_as_lists))
        except InputError as error:
            raise InputError(f"{source.path}: in --where, {error}") from error
    return passes


def _as_mask(term: Expression, values: ak.Array | ArrayLike) -> np.ndarray:
    if isinstance(values, ak.Array) and values.ndim > 1:
        raise InputError(
            f"'{term}' has several values for an event. Pick one, as in top_pt[0] > 100, or count "
            "them, as in sum(top_pt > 100) == 2."
        )
    flags = np.asarray(values)
    if not np.isin(flags, (0, 1)).all():
        raise InputError(f"'{term}' is not true or false. Compare it with a number.")
    return flags == 1
