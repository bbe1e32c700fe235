"""Run the model on each chunk. In a large job, others are read and written meanwhile."""

import math
import os
import tempfile
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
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
from cpt_tf.prediction.columns import DRAW_PREFIX, Columns
from cpt_tf.prediction.reuse import PredictedEvents, Spool, predict_changed
from cpt_tf.prediction.steps import Chunk, OpenInput
from cpt_tf.support import runtime
from cpt_tf.support.errors import InputError
from cpt_tf.support.workers import available_cores


@dataclass
class Summary:
    """What `predict` has done.

    Attributes:
        events: the nominal rows written.
        invalid: how many of them have no prediction.
        skipped: the input files that were finished already.
        varied: the rows written for all variations together.
        unchanged: how many of those got the nominal prediction, and were not predicted again.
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

    Use it in a `with` block, which closes its temporary file.

    Args:
        options: those of `predict_columns`.
        scratch_folder: has room for that file.
    """

    latest_nominal: PredictedEvents
    spool: Spool  # every nominal chunk of a file that has variations in trees of their own

    def __init__(
        self, model: Predictor, options: Mapping[str, int | bool], scratch_folder: Path
    ) -> None:
        super().__init__()
        self.model = model
        self.options = options
        self.scratch_folder = scratch_folder
        self.summary = Summary()

    def __call__(self, chunk: Chunk) -> Columns:
        if chunk.variation is None:
            return self._predict_nominal(chunk)
        return self._predict_variation(chunk)

    def _predict_nominal(self, chunk: Chunk) -> Columns:
        file = chunk.file
        events = chunk.events
        if chunk.is_first:
            self.model.warn_if_unlike(events, file.label)
            self.close()  # the spool of the file before
            if file.variations_in_trees:
                scratch = tempfile.TemporaryFile(dir=self.scratch_folder)  # noqa: SIM115
                self.spool = Spool(self.enter_context(scratch))
        columns = predict_in_file(self.model, file, events, **self.options)
        if chunk.is_first:
            self.model.warn_if_outside(columns, file.label)
            warn_if_broken(self.model.select(events), columns, file.label)
        self.latest_nominal = PredictedEvents(events, columns)
        if file.variations_in_trees:
            self.spool.add(self.latest_nominal)
        self.summary.events += len(events)
        self.summary.invalid += int(np.sum(~columns["valid"]))
        return columns

    def _predict_variation(self, chunk: Chunk) -> Columns:
        events = chunk.events
        if chunk.variation in chunk.file.variations_in_trees:
            reused = self.spool.unchanged_in(events)
        else:  # it has the same entries as the nominal chunk before it
            reused = [self.latest_nominal.unchanged_in(events, np.arange(len(events)))]
        self.summary.varied += len(events)
        self.summary.unchanged += sum(len(part.indices) for part in reused)
        predict = partial(predict_in_file, self.model, chunk.file, **self.options)
        return predict_changed(events, reused, predict)


def with_predictions(chunks: Iterable[Chunk], runner: Runner) -> Iterator[tuple[Chunk, Columns]]:
    """Each chunk with its columns. Its file may be closed by the time that it comes out.

    In a large job, one chunk is predicted while the next is read and the one before is written.
    It is the model that moves to another thread, since only the main one hears of Ctrl-C, and
    writing has to.
    """
    threads = int(os.environ.get("TF_NUM_INTRAOP_THREADS") or available_cores())
    pool = ThreadPoolExecutor(max_workers=1)
    pending: deque[tuple[Chunk, Future[Columns]]] = deque()

    def wait_for_oldest() -> tuple[Chunk, Columns]:
        chunk, future = pending.popleft()
        return chunk, future.result()

    try:
        for chunk in chunks:
            # Every file after a large one counts as large too, so the chunks stay in order.
            if threads != 1 and chunk.file.is_large:
                pending.append((chunk, pool.submit(runner, chunk)))
            else:
                yield chunk, runner(chunk)
            if len(pending) > 1:
                yield wait_for_oldest()
        if pending:
            yield wait_for_oldest()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def predict_in_file(
    model: Predictor, file: OpenInput, events: Events, /, **options: Any
) -> Columns:
    """Predict some of a file's events, in the way that is quickest for a job of its size.

    Draws come as a file holds them: one list for each event, with a draw's tops side by side.
    `options` are those of `predict_columns`.
    """
    can_compile = "samples" not in options and not isinstance(model, ExportedModel)
    try:
        if file.is_large and can_compile:
            compiled = runtime.load("prediction.compiled")
            columns: Columns = compiled.predict_columns(model, events, **options)
        else:
            columns = model.predict_columns(events, eager=file.is_small, warn=False, **options)
    except InputError as error:
        raise InputError(f"{file.label}: {error}") from error
    for name, values in columns.items():
        if name.startswith(DRAW_PREFIX):
            per_event = math.prod(values.shape[1:])
            columns[name] = values.reshape(len(events), per_event)
    return columns
