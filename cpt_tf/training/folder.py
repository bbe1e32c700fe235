"""A run folder: config.yaml, run.json, history.csv, best.keras and last.keras.

A fine-tuning also has start_losses.npy, with which a resumed run compares its epochs.
"""

import csv
import io
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cpt_tf.models.shipped import (
    BEST,
    LAST,
    RUN_FORMAT_VERSION,
    RUN_STAMP,
    fold_folder,
    read_run_stamp,
)
from cpt_tf.support.atomic import REPLACEMENT, Contents, atomic_output, check_output, write_text
from cpt_tf.support.errors import InputError, first_line
from cpt_tf.support.migrations import completed_sections
from cpt_tf.support.schema import updated
from cpt_tf.support.scratch import is_vacant
from cpt_tf.support.stamps import write_stamp
from cpt_tf.support.yaml_files import read_yaml, to_yaml
from cpt_tf.training.config import RunConfig
from cpt_tf.training.history import Row
from cpt_tf.training.sample import Fold

CONFIG = "config.yaml"
HISTORY = "history.csv"
LOGS = "tensorboard"
START_LOSSES = "start_losses.npy"
CONTENTS = Contents(RUN_STAMP, [CONFIG, HISTORY, BEST, LAST, START_LOSSES, LOGS, r"fold_\d+"])


@dataclass(frozen=True)
class RunFolder:
    """Reads and writes the files of a run, or of one of its folds."""

    path: Path

    @property
    def started(self) -> bool:
        return (self.path / RUN_STAMP).exists()

    @property
    def stamp(self) -> dict[str, Any]:
        """What run.json says."""
        return read_run_stamp(self.path)

    @property
    def config(self) -> RunConfig:
        return stored_config(read_yaml(self.path / CONFIG), self.path / CONFIG)

    def of_fold(self, fold: Fold | None) -> "RunFolder":
        """The folder of this fold. A run without folds has only its own."""
        return self if fold is None else RunFolder(fold_folder(self.path, fold.index))

    def first_fold(self, fold: Fold | None) -> "RunFolder":
        """The folder whose settings this fold shares."""
        return self if fold is None else self.of_fold(Fold(0, fold.count))

    def start(self, config: RunConfig, notes: dict[str, Any], fold: Fold | None = None) -> None:
        """Begin afresh, with the first fold if there are folds. The user's own files stay."""
        with atomic_output(self.path, overwrite=True, contents=CONTENTS) as draft:
            run = RunFolder(draft)
            run.of_fold(fold).write_config(config)
            if fold is None:
                run._write_stamp(notes)
            else:
                run.of_fold(fold)._write_stamp(notes | fold.notes)
                # Each fold has its own number of events.
                shared = {name: value for name, value in notes.items() if name != "events"}
                run._write_stamp({"folds": fold.count} | shared)

    def _write_stamp(self, notes: dict[str, Any]) -> None:
        write_stamp(self.path / RUN_STAMP, {"format_version": RUN_FORMAT_VERSION, **notes})

    def write_config(self, config: RunConfig) -> None:
        write_text(self.path / CONFIG, to_yaml(asdict(config)))

    def history(self) -> list[Row]:
        if not (self.path / HISTORY).exists():
            return []
        with (self.path / HISTORY).open(newline="", encoding="utf-8-sig") as file:
            return [{key: float(text) for key, text in row.items()} for row in csv.DictReader(file)]

    def write_history(self, rows: list[Row]) -> None:
        text = io.StringIO()
        writer = csv.DictWriter(text, fieldnames=list(rows[-1]), lineterminator="\n")
        writer.writeheader()
        writer.writerows({key: f"{value:.9g}" for key, value in row.items()} for row in rows)
        write_text(self.path / HISTORY, text.getvalue())

    def start_losses(self) -> np.ndarray:
        try:
            return np.load(self.path / START_LOSSES, allow_pickle=False)
        except (OSError, ValueError, EOFError) as error:
            raise InputError(
                f"{self.path / START_LOSSES} cannot be read ({first_line(error)}). Copy it with "
                "the rest of the run, or start a new run with --init."
            ) from error

    def write_start_losses(self, losses: np.ndarray) -> None:
        with atomic_output(self.path / START_LOSSES, overwrite=True) as draft:
            np.save(draft, losses)


def open_run(output: Path, *, resume: bool, overwrite: bool) -> tuple[RunFolder, bool]:
    """Return the folder to train in, and whether it holds a run that is to be resumed.

    A run that replaces another grows in a subfolder, so that the old one stays usable meanwhile.
    """
    in_place = RunFolder(output)
    replacement = RunFolder(output / REPLACEMENT)
    for run in (replacement, in_place):
        if run.started and resume:
            return run, True
        if run.started and not overwrite:
            raise InputError(f"{output} holds a run. Pass --resume, --overwrite or another name.")
    check_output(output, overwrite, is_folder=True)
    run = in_place if is_vacant(output) else replacement
    return run, False


def stored_config(stored: dict[str, Any], path: Path) -> RunConfig:
    """Return the settings that a run or a search was started with, by whichever release."""
    try:
        return updated(RunConfig(), completed_sections(stored))
    except (InputError, TypeError, ValueError) as error:
        raise InputError(f"{path}: {error}") from error
