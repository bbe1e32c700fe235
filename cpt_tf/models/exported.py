"""An ONNX export that stands in for its model, in `predict` and `evaluate`. No TensorFlow."""

from __future__ import annotations

import os
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cpt_tf.batches import by_length
from cpt_tf.events.arrays import flat
from cpt_tf.events.columns import OPTIONAL_INPUTS, PREDICTION_COLUMNS, DeclaredColumns
from cpt_tf.events.container import Events
from cpt_tf.events.provenance import Provenance
from cpt_tf.events.selection import Selection
from cpt_tf.models.export_notes import GRAPH_NAME, read_notes
from cpt_tf.models.fold_order import PredictedColumns, in_events_order, seen_by_any, shares_of
from cpt_tf.models.interface import Predictor
from cpt_tf.support import runtime
from cpt_tf.support.atomic import PathLike
from cpt_tf.support.errors import InputError, first_line, require, warn
from cpt_tf.support.workers import available_cores

if TYPE_CHECKING:
    from onnxruntime import InferenceSession

    from cpt_tf.tasks.base import Task

FATAL_ONLY = 4  # ONNX Runtime's level of logging. What it would print besides, it also raises.
DTYPES = {"tensor(float)": "float32", "tensor(int32)": "int32", "tensor(int64)": "int64"}


def is_export(model: object) -> bool:
    """Whether this is the name of an ONNX file."""
    if not isinstance(model, str | os.PathLike):
        return False
    return Path(model).suffix.lower() == ".onnx" and not Path(model).is_dir()


def open_session(path: Path, *, quickly: bool = False) -> InferenceSession:
    """Open an ONNX file, to run on as many threads as TensorFlow would use.

    `quickly` leaves out the optimisations that take longest, which a batch does not gain from.
    """
    onnxruntime = require("onnxruntime", "onnx")
    options = onnxruntime.SessionOptions()
    options.log_severity_level = FATAL_ONLY
    options.intra_op_num_threads = (
        int(os.environ.get("TF_NUM_INTRAOP_THREADS") or 0) or available_cores()
    )
    if quickly:
        options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_ENABLE_BASIC
    return onnxruntime.InferenceSession(str(path), options, ["CPUExecutionProvider"])


class ExportedModel(Predictor):
    """What `cpt-tf export` wrote as ONNX, run by ONNX Runtime.

    Attributes:
        inputs: the names of those that it takes.
        folds: how many it holds, or None.
        constrained: whether it gives each event's estimates as one physical event.
        weights_digest: that of the model that it came from.
    """

    has_draws = False

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        self._session = self._opened()
        notes = read_notes(self.path, self._session.get_modelmeta().custom_metadata_map)
        self._notes = notes
        self._dtypes = {node.name: DTYPES.get(node.type) for node in self._session.get_inputs()}
        outputs = {node.name for node in self._session.get_outputs()}
        if set(notes.inputs) != set(self._dtypes) or set(notes.tensors.values()) != outputs:
            raise InputError(
                f"{path} has other inputs or outputs than its description says. Export it again."
            )
        self.name = self.path.name
        self.config = notes.config
        self.selection = notes.selection
        self.calibration = notes.calibration
        self.inputs = notes.inputs
        self.folds = notes.folds
        self.constrained = notes.constrained
        self.weights_digest = notes.weights_digest

    @property
    def selection(self) -> Selection | None:
        return self._selection

    @selection.setter
    def selection(self, selection: Selection | None) -> None:
        built_in = self._notes.selection if self._notes.selection_in_graph else None
        if built_in is not None and _is_looser(selection, built_in):
            raise InputError(
                f"{self.path} applies its own cuts, {built_in}, so they cannot be loosened. "
                "Export the model without --apply-selection."
            )
        self._selection = selection

    @property
    def predicts_decays(self) -> bool:
        return "b_pt" in self._notes.tensors

    @property
    def declared_columns(self) -> DeclaredColumns:
        return self._notes.columns

    @property
    def optional_inputs(self) -> tuple[str, ...]:
        return tuple(name for name in self.inputs if name in OPTIONAL_INPUTS)

    @cached_property
    def added_tasks(self) -> list[Task]:
        """Those that the settings name. They serve only to measure, and need TensorFlow."""
        unknown = self._notes.own_tasks
        if unknown is None:
            unknown = tuple(name for name in self._notes.tensors if name not in PREDICTION_COLUMNS)
        if unknown:
            warn(
                f"{self.path} does not hold the code that measures {', '.join(unknown)}. For "
                "those figures, give the model that it came from."
            )
        if not (self.config.resonances or self.config.classes):
            return []
        return runtime.load("tasks.standard").named_tasks(self.config)

    def has_seen(self, events: Events) -> bool | None:
        # An older export has no provenances at all.
        shares = zip(self._notes.provenances, self._shares(events), strict=False)
        answers = [
            None if provenance is None else provenance.has_seen(share)
            for provenance, share in shares
        ]
        return seen_by_any(answers)

    def predict_selected(
        self,
        events: Events,
        *,
        eager: bool = False,
        samples: int = 0,
        seed: int = 0,
        constrained: bool = False,
        draw_signs: bool = True,
    ) -> PredictedColumns:
        if samples:
            raise InputError(
                f"{self.path} is an export, which has no draws. Drop --samples, or give the "
                "model that it came from."
            )
        if constrained != self.constrained:
            was = "with" if self.constrained else "without"
            raise InputError(
                f"{self.path} was exported {was} --constrained, so it can only predict {was} that "
                "option. For anything else, export the model again."
            )
        declared = self.declared_columns
        pieces = [
            by_length.predict_columns(partial(self._serve, fold), share, declared=declared)
            for fold, share in enumerate(self._shares(events))
        ]
        return in_events_order(pieces, events) if self.folds else pieces[0]

    def _usual_provenance(self) -> Provenance | None:
        provenances = self._notes.provenances
        return provenances[0] if provenances else None

    def _warn_if_selected_unlike(self, selected: Events, name: str) -> None:
        self._warn_if_left_out(selected, name)
        super()._warn_if_selected_unlike(selected, name)

    def _serve(self, fold: int, given: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Run one fold on a batch. An input that the events lack is 0, for "not known"."""
        shape = given["kind"].shape
        given = given | {"event_number": np.full(shape[0], fold)}
        inputs = {
            name: np.asarray(given[name], dtype) if name in given else np.zeros(shape, dtype)
            for name, dtype in self._dtypes.items()
        }
        tensors = self._notes.tensors
        outputs = self._session.run(list(tensors.values()), inputs)
        columns = dict(zip(tensors, outputs, strict=True))
        if self._dtypes["kind"] != "float32":
            return columns
        # It was exported with --float32, so its flags and indices are floats too.
        for name, values in columns.items():
            column = self.declared_columns[name]
            columns[name] = values.astype("int32" if column.is_index else column.dtype)
        return columns

    def _shares(self, events: Events) -> list[Events]:
        """The events of each fold."""
        return shares_of(events, self.folds) if self.folds else [events]

    def _warn_if_left_out(self, events: Events, name: str) -> None:
        left_out = self._notes.inputs_left_out
        has = "has"
        if left_out is None:  # working points were the one input that earlier releases left out
            left_out = () if "working_point" in self.inputs else ("working_point",)
            has = "may have"
        fields = events.objects.fields
        unused = [key for key in left_out if key in fields and flat(events.objects[key]).any()]
        if unused:
            warn(
                f"{name}: {self.path} does not take {', '.join(unused)}, which these events have "
                f"and its model {has} learnt. For the model's own predictions, export it again "
                "with --all-inputs."
            )

    def _opened(self) -> InferenceSession:
        fix = "Give a file that `cpt-tf export` wrote."
        if not self.path.is_file():
            raise InputError(f"{self.path} does not exist. {fix}")
        try:
            session = open_session(self.path, quickly=True)
        except InputError:
            raise
        except Exception as error:  # ONNX Runtime's have no other base
            raise InputError(
                f"{self.path} is not a whole ONNX model ({first_line(error)}). {fix}"
            ) from error
        if session.get_modelmeta().graph_name != GRAPH_NAME:
            raise InputError(f"{self.path} was not exported by cpt-tf. {fix}")
        return session


def _is_looser(selection: Selection | None, other: Selection) -> bool:
    if selection is None:
        return True
    takes_softer = selection.thresholds < other.thresholds
    return bool(np.any(takes_softer | (selection.reaches > other.reaches)))
