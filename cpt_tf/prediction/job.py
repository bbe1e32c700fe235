"""Stream files through a model into one output. TensorFlow starts only where this runs."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from cpt_tf import __version__
from cpt_tf.events.acceptance import accepting
from cpt_tf.events.columns import own_input_titles
from cpt_tf.io.reading.event_file import ReadOptions, Source
from cpt_tf.io.reading.inputs import Arrays, Location
from cpt_tf.io.writing.writers import check_table_output, write_tables
from cpt_tf.models.exported import ExportedModel
from cpt_tf.models.interface import Predictor
from cpt_tf.models.shipped import model_files
from cpt_tf.models.storage import Model, as_model, name_of, weights_digest
from cpt_tf.prediction.columns import Columns
from cpt_tf.prediction.running import Runner, Summary, with_predictions
from cpt_tf.prediction.steps import (
    NOMINAL_TABLE,
    Chunk,
    OpenInput,
    open_inputs,
    read_chunks,
    with_kept_branches,
)
from cpt_tf.prediction.truth import TRUE_PREFIX, true_columns
from cpt_tf.support import runtime
from cpt_tf.support.atomic import PathLike
from cpt_tf.support.errors import InputError, warn
from cpt_tf.support.stamps import file_digest


@dataclass(frozen=True)
class PredictionJob:
    """All that `predict` was asked to do, apart from the files. It can be sent to a worker.

    The attributes that are not listed are the arguments of `predict`.

    Attributes:
        options: how to read the files.
        cuts: the changes to the model's selection.
        is_one_file: the model is needed for no other file, so tracing it may not pay.
    """

    model: Model
    keep: tuple[str, ...]
    options: ReadOptions
    cuts: dict[str, float | None]
    is_one_file: bool
    variations: tuple[str, ...] = ()
    samples: int = 0
    seed: int = 0
    constrained: bool = False
    truth: bool = False

    def run(
        self, inputs: list[Location] | Arrays, output: Path, *, overwrite: bool, **notes: Any
    ) -> Summary:
        """Predict the inputs into one output. `notes` go into its stamp."""
        check_table_output(output, overwrite)
        model = self._loaded_model()
        runner = Runner(model, self.predict_options, scratch_folder=output.parent)
        with accepting(model, self.cuts), runner:
            options = replace(self.options, selection=model.selection, truth=self.truth)
            files = open_inputs(inputs, options, self.variations, is_one_file=self.is_one_file)
            first = next(files)
            stamp = self._stamp(model) | first.source.how_read | notes
            files = self._with_warnings(chain([first], files), first.source)
            chunks = with_kept_branches(read_chunks(files), self.keep)
            tables = (
                (chunk.table, self._written_columns(model, chunk, columns))
                for chunk, columns in with_predictions(chunks, runner)
            )
            write_tables(output, NOMINAL_TABLE, tables, metadata=stamp, overwrite=overwrite)
        return runner.summary

    @property
    def predict_options(self) -> dict[str, int | bool]:
        """The options of `predict_columns` that are not at their defaults."""
        options: dict[str, int | bool] = {}
        if self.samples:
            options["samples"] = self.samples
            options["seed"] = self.seed
        if self.constrained:
            options["constrained"] = True
        return options

    @property
    def model_digest(self) -> str:
        """A text that changes whenever the model does. A stored one is not loaded for it."""
        model = self.model
        if isinstance(model, str | os.PathLike):
            return " ".join(map(file_digest, model_files(model)))
        return f"{weights_digest(model)} {model.config} {model.selection} {model.calibration}"

    def _loaded_model(self) -> Predictor:
        if isinstance(self.model, str | os.PathLike):
            return _load_once(self.model, self.model_digest)
        return self.model

    def _stamp(self, model: Predictor) -> dict[str, Any]:
        """What the output records of how it was made."""
        is_export = isinstance(model, ExportedModel)
        own_inputs = own_input_titles(model.config.inputs, model.optional_inputs)
        return {
            "cpt_tf_version": __version__,
            "model": name_of(self.model),
            "model_sha256": weights_digest(model),
            "model_inputs": [*own_inputs.values(), *model.optional_inputs],
            "calibration": None if model.calibration is None else asdict(model.calibration),
            "selection": None if model.selection is None else asdict(model.selection),
            "device": "CPU (ONNX Runtime)" if is_export else runtime.device(),
            "constrained": self.constrained,
            **self.predict_options,
        }

    def _with_warnings(self, files: Iterable[OpenInput], first: Source) -> Iterator[OpenInput]:
        """Pass the files on. Warn of one that is read unlike the first, or lacks wanted truth."""
        recorded = first.how_read if len(first) else {}
        for file in files:
            source = file.source
            differing = [name for name, how in recorded.items() if source.how_read[name] != how]
            if differing and len(source):
                warn(
                    f"{file.label}: It differs in its {' and '.join(differing)} from the first "
                    "file, whose choices the output records. To record each file's own, use "
                    "--output 'tops/{}.root'."
                )
            if self.truth and len(source) and not source.has_truth:
                warn(f"{file.label}: It has no true tops, so its {TRUE_PREFIX} columns are NaN.")
            yield file

    def _written_columns(self, model: Predictor, chunk: Chunk, predicted: Columns) -> Columns:
        """The predictions, then the truth if it is wanted, and then the kept branches."""
        columns = dict(predicted)
        if self.truth:
            config = model.config
            true = true_columns(chunk.events, config.num_tops, config.resonances, predicted)
            counterparts = [TRUE_PREFIX + name for name in predicted]
            columns |= {name: true[name] for name in counterparts if name in true}
            columns["weight"] = chunk.events.weight.astype(np.float64)
        clashing = chunk.kept.keys() & columns.keys()
        if clashing:
            raise InputError(
                f"{chunk.source.path}: the output has its own '{min(clashing)}'. Drop it from "
                "--keep."
            )
        return {**columns, **chunk.kept}


# At most one, by its digest.
_latest_model: dict[str, Predictor] = {}


def _load_once(name: PathLike, digest: str) -> Predictor:
    """A worker loads and traces its model once, for all its files."""
    if digest not in _latest_model:
        _latest_model.clear()
        _latest_model[digest] = as_model(name)
    return _latest_model[digest]
