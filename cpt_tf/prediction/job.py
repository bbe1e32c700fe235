"""Stream files through a model into one output. TensorFlow starts only where this runs."""

import os
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from cpt_tf import __version__
from cpt_tf.events.acceptance import accepting
from cpt_tf.io.reading.event_file import ReadOptions
from cpt_tf.io.reading.inputs import Arrays, Location
from cpt_tf.io.writing.writers import check_table_output, write_tables
from cpt_tf.models.shipped import model_files
from cpt_tf.prediction.steps import (
    NOMINAL,
    Summary,
    decoded,
    opened,
    predicted,
    with_kept,
    with_truth,
)
from cpt_tf.support import runtime
from cpt_tf.support.atomic import PathLike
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
    truth: bool = False

    def run(
        self, inputs: list[Location] | Arrays, output: Path, overwrite: bool, **notes: Any
    ) -> Summary:
        """`notes` go into the output's stamp."""
        check_table_output(output, overwrite)
        storage = runtime.load("models.storage")
        model = _loaded(self.model, self.model_digest) if self.is_stored else self.model
        with accepting(model, self.cuts):
            stamp = {
                "cpt_tf_version": __version__,
                "model": storage.name_of(self.model),
                "model_sha256": storage.weights_digest(model),
                "selection": model.selection and asdict(model.selection),
            }
            draws = {"samples": self.samples, "seed": self.seed} if self.samples else {}
            options = replace(self.options, selection=model.selection, truth=self.truth)

            files = opened(inputs, options, self.variations, self.is_one_file)
            chunks = decoded(files)
            results = predicted(chunks, model, draws, output.parent, summary := Summary())
            if self.truth:
                results = with_truth(results, model)
            tables = with_kept(results, self.keep)
            write_tables(
                output, NOMINAL, tables, metadata=stamp | draws | notes, overwrite=overwrite
            )
        return summary

    @property
    def is_stored(self) -> bool:
        return isinstance(self.model, str | os.PathLike)

    @property
    def model_digest(self) -> str:
        if self.is_stored:
            return " ".join(map(file_digest, model_files(self.model)))
        weights = runtime.load("models.storage").weights_digest(self.model)
        return f"{weights} {self.model.config} {self.model.selection}"


_models: dict[str, Any] = {}


def _loaded(name: PathLike, digest: str) -> Any:
    """A worker loads and traces its model once, for all its files."""
    if (model := _models.get(digest)) is None:
        _models.clear()
        _models[digest] = model = runtime.load("models.storage").load_model(name)
    return model
