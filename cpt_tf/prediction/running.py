"""Run the model on each chunk. In a large job, others are read and written meanwhile."""

import math
import os
import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cpt_tf.events.container import Events
from cpt_tf.events.symptoms import warn_if_broken
from cpt_tf.models.exported import ExportedModel
from cpt_tf.models.interface import Predictor
from cpt_tf.prediction.reuse import Columns, Predicted, Spool, completed
from cpt_tf.prediction.steps import Chunk, Opened
from cpt_tf.support import runtime
from cpt_tf.support.errors import InputError
from cpt_tf.support.workers import available_cores


@dataclass
class Summary:
    """Rows written, how many of them are invalid, and input files skipped as finished.

    `varied` counts the rows of all variations, and `unchanged` those not predicted again.
    """

    events: int = 0
    invalid: int = 0
    skipped: int = 0
    varied: int = 0
    unchanged: int = 0

    def add(self, other: "Summary") -> None:
        for name, count in vars(other).items():
            setattr(self, name, getattr(self, name) + count)


class Runner(ExitStack):
    """Predicts chunks in their order, but not again the events that a variation leaves unchanged.

    `options` are those of `predict_columns`, and `folder` has room for a temporary file.
    """

    nominal: Predicted  # the latest nominal chunk
    spool: Spool  # all those of a file that has variations in trees of their own

    def __init__(self, model: Predictor, options: Mapping[str, Any], folder: Path) -> None:
        super().__init__()
        self.model = model
        self.options = options
        self.folder = folder
        self.summary = Summary()

    def __call__(self, chunk: Chunk) -> Columns:
        predict = partial(columns_of, self.model, chunk.origin, self.options)
        run = self._nominal if chunk.variation is None else self._varied
        return run(chunk, predict)

    def _nominal(self, chunk: Chunk, predict: Callable[[Events], Columns]) -> Columns:
        file = chunk.origin
        events = chunk.events
        if chunk.is_first:
            self.model.warn_if_unlike(events, file.label)
            self.close()  # the spool of the file before
            if file.trees:
                scratch = tempfile.TemporaryFile(dir=self.folder)  # noqa: SIM115
                self.spool = Spool(self.enter_context(scratch))
        columns = predict(events)
        if chunk.is_first:
            self.model.warn_if_outside(columns, file.label)
            warn_if_broken(self.model.select(events), columns, file.label)
        self.nominal = Predicted(events, columns)
        if file.trees:
            self.spool.add(self.nominal)
        self.summary.add(Summary(events=len(events), invalid=int(np.sum(~columns["valid"]))))
        return columns

    def _varied(self, chunk: Chunk, predict: Callable[[Events], Columns]) -> Columns:
        events = chunk.events
        if chunk.variation in chunk.origin.trees:
            reused = self.spool.unchanged_in(events)
        else:
            reused = [self.nominal.unchanged_in(events, np.arange(len(events)))]
        unchanged = sum(len(rows) for rows, _ in reused)
        self.summary.add(Summary(varied=len(events), unchanged=unchanged))
        return completed(events, reused, predict)


def predicted(chunks: Iterable[Chunk], run: Runner) -> Iterator[tuple[Chunk, Columns]]:
    """A chunk's file may be closed by the time that it comes out.

    It is the model that moves to another thread, since only the main one hears of Ctrl-C, and
    writing has to.
    """
    has_threads = int(os.environ.get("TF_NUM_INTRAOP_THREADS") or available_cores()) != 1
    pool = ThreadPoolExecutor(1)
    pending: deque[tuple[Chunk, Future[Columns]]] = deque()

    def oldest() -> tuple[Chunk, Columns]:
        chunk, future = pending.popleft()
        return chunk, future.result()

    try:
        for chunk in chunks:
            if has_threads and chunk.origin.is_large:  # and so are all the files after it
                pending.append((chunk, pool.submit(run, chunk)))
            else:
                yield chunk, run(chunk)
            if len(pending) > 1:
                yield oldest()
        if pending:
            yield oldest()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def columns_of(
    model: Predictor, file: Opened, options: Mapping[str, Any], events: Events
) -> Columns:
    """In a file, an event's draws of a column are one list, with a draw's tops side by side."""
    can_compile = "samples" not in options and not isinstance(model, ExportedModel)
    try:
        if file.is_large and can_compile:
            compiled = runtime.load("prediction.compiled")
            columns: Columns = compiled.predict_columns(model, events, **options)
        else:
            columns = model.predict_columns(events, eager=file.is_small, warn=False, **options)
    except InputError as error:
        raise InputError(f"{file.label}: {error}") from error
    for name in [name for name in columns if name.startswith("sample_")]:
        columns[name] = columns[name].reshape(len(events), math.prod(columns[name].shape[1:]))
    return columns
