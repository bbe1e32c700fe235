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
from cpt_tf.models.storage import as_model, name_of, weights_digest
from cpt_tf.prediction.reuse import Columns
from cpt_tf.prediction.running import Runner, Summary, predicted
from cpt_tf.prediction.steps import NOMINAL, Chunk, Opened, decoded, opened, with_kept
from cpt_tf.prediction.truth import PREFIX, true_columns
from cpt_tf.support import runtime
from cpt_tf.support.atomic import PathLike
from cpt_tf.support.errors import InputError, warn
from cpt_tf.support.stamps import file_digest


@dataclass(frozen=True)
class PredictionJob:
    """`model` is a name, a path or a loaded model."""

    model: Any
    keep: tuple[str, ...]
    options: ReadOptions
    cuts: dict[str, Any]
    is_one_file: bool
    variations: tuple[str, ...] = ()
    samples: int = 0
    seed: int = 0
    constrained: bool = False
    truth: bool = False

    def run(
        self, inputs: list[Location] | Arrays, output: Path, overwrite: bool, **notes: Any
    ) -> Summary:
        """`notes` go into the output's stamp."""
        check_table_output(output, overwrite)
        model = _loaded(self.model, self.model_digest) if self.is_stored else self.model
        with accepting(model, self.cuts), Runner(model, self.asked, output.parent) as runner:
            options = replace(self.options, selection=model.selection, truth=self.truth)
            files = opened(inputs, options, self.variations, self.is_one_file)
            first = next(files)
            stamp = self._stamp(model) | first.source.how_read | notes
            files = self._checked(chain([first], files), first.source)
            chunks = with_kept(decoded(files), self.keep)
            tables = (self._table(model, *result) for result in predicted(chunks, runner))
            write_tables(output, NOMINAL, tables, metadata=stamp, overwrite=overwrite)
        return runner.summary

    @property
    def asked(self) -> dict[str, Any]:
        """The options of `predict_columns` that are not at their defaults."""
        draws = {"samples": self.samples, "seed": self.seed} if self.samples else {}
        return draws | ({"constrained": True} if self.constrained else {})

    @property
    def is_stored(self) -> bool:
        return isinstance(self.model, str | os.PathLike)

    @property
    def model_digest(self) -> str:
        model = self.model
        if self.is_stored:
            return " ".join(map(file_digest, model_files(model)))
        return f"{weights_digest(model)} {model.config} {model.selection} {model.calibration}"

    def _stamp(self, model: Predictor) -> dict[str, Any]:
        is_export = isinstance(model, ExportedModel)
        own_inputs = own_input_titles(model.config.inputs, model.optional_inputs)
        return {
            "cpt_tf_version": __version__,
            "model": name_of(self.model),
            "model_sha256": weights_digest(model),
            "model_inputs": [*own_inputs.values(), *model.optional_inputs],
            "calibration": model.calibration and asdict(model.calibration),
            "selection": model.selection and asdict(model.selection),
            "device": "CPU (ONNX Runtime)" if is_export else runtime.device(),
            "constrained": self.constrained,
            **self.asked,
        }

    def _checked(self, files: Iterable[Opened], first: Source) -> Iterator[Opened]:
        recorded = first.how_read if len(first) else {}
        for file in files:
            source = file.source
            odd = [name for name, how in recorded.items() if source.how_read[name] != how]
            if odd and len(source):
                warn(
                    f"{file.label}: It differs in its {' and '.join(odd)} from the first file, "
                    "whose choices the output records. To record each file's own, use "
                    "--output 'tops/{}.root'."
                )
            if self.truth and len(source) and not source.has_truth:
                warn(f"{file.label}: It has no true tops, so its {PREFIX} columns are NaN.")
            yield file

    def _table(self, model: Predictor, chunk: Chunk, columns: Columns) -> tuple[str, Columns]:
        """A table's name, and all that is written of this chunk."""
        if self.truth:
            config = model.config
            true = true_columns(chunk.events, config.num_tops, config.resonances, columns)
            wanted = [PREFIX + name for name in columns if PREFIX + name in true]
            columns = columns | {name: true[name] for name in wanted}
            columns["weight"] = chunk.events.weight.astype(np.float64)
        if taken := sorted(chunk.kept.keys() & columns.keys()):
            raise InputError(
                f"{chunk.source.path}: the output has its own '{taken[0]}'. Drop it from --keep."
            )
        return chunk.table, {**columns, **chunk.kept}


_models: dict[str, Any] = {}


def _loaded(name: PathLike, digest: str) -> Any:
    """A worker loads and traces its model once, for all its files."""
    if digest not in _models:
        _models.clear()
        _models[digest] = as_model(name)
    return _models[digest]
