"""KerasTuner's tuners, changed so that a search can be repeated, and survives being killed."""

import contextlib
import io
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import keras

from cpt_tf.models.base import TopModel
from cpt_tf.models.storage import save_weights
from cpt_tf.support.atomic import PathLike, write_text
from cpt_tf.support.errors import InputError, require
from cpt_tf.tuning.hypermodel import HyperModel, keras_tuner

ALGORITHMS = ("hyperband", "bayesian", "random")
# The subfolder in which KerasTuner keeps its trials.
PROJECT = "trials"
# Hyperband needs no such default, since its number of trials follows from the epochs.
DEFAULT_TRIALS = 20
# A Bayesian search begins with so many random trials.
RANDOM_FIRST_TRIALS = 5


def make_tuner(
    algorithm: str, trials: int | None, hypermodel: HyperModel, folder: Path
) -> keras_tuner.Tuner:
    """Return a tuner that keeps its state in `folder`, and goes on from any that it finds there."""
    training = hypermodel.base.training
    base_class, options = {
        "hyperband": (keras_tuner.Hyperband, {"max_epochs": training.epochs}),
        "bayesian": (keras_tuner.BayesianOptimization, {"num_initial_points": RANDOM_FIRST_TRIALS}),
        "random": (keras_tuner.RandomSearch, {}),
    }[algorithm]

    class Tuner(base_class):  # type: ignore[misc, valid-type]
        def reload(self) -> None:
            super().reload()
            # A trial saved just before a kill, and not yet recorded, would count but never run.
            self.oracle.trials = {key: self.oracle.trials[key] for key in self.oracle.start_order}

        def _build_hypermodel(self, hp: keras_tuner.HyperParameters) -> TopModel:
            keras.utils.set_random_seed(training.seed)  # so that a search can be repeated
            return super()._build_hypermodel(hp)

        def on_trial_begin(self, trial: "keras_tuner.engine.trial.Trial") -> None:
            self.save()  # or a kill during the first trial would leave nothing to resume

        def on_trial_end(self, trial: "keras_tuner.engine.trial.Trial") -> None:
            super().on_trial_end(trial)
            score = self.oracle.get_trial(trial.trial_id).score
            figure = hypermodel.objective.name.removeprefix("val_")
            outcome = "failed" if score is None else f"validation {figure} {score:.4f}"
            print(f"trial {trial.trial_id}: {outcome}", flush=True)

    with contextlib.redirect_stdout(io.StringIO()):
        tuner = Tuner(
            hypermodel,
            hypermodel.objective,
            **options,
            seed=training.seed + 1,  # KerasTuner takes 0 for no seed
            directory=folder,
            project_name=PROJECT,
        )
    if trials is None and algorithm != "hyperband":
        trials = DEFAULT_TRIALS
    tuner.oracle.max_trials = trials
    return tuner


@contextlib.contextmanager
def saving_atomically() -> Iterator[None]:
    """Within the block, KerasTuner's files appear whole or not at all.

    By itself it writes them in place, so a kill could leave one empty and unreadable.
    """
    fatal_error = keras_tuner.errors.FatalError

    def save_json(path: PathLike, state: Any) -> str:
        text = json.dumps(state)
        write_text(path, text)
        return text

    def save_checkpoint(callback: keras.callbacks.Callback) -> None:
        try:
            save_weights(callback.model, Path(callback.filepath))
        except InputError as error:
            raise fatal_error(error) from error  # any other would count against the trial

    utils: Any = require("keras_tuner.src.utils", "tune")
    saver = require("keras_tuner.src.engine.tuner_utils", "tune").SaveBestEpoch
    original_save_json = utils.save_json
    original_save_model = saver._save_model
    utils.save_json = save_json
    saver._save_model = save_checkpoint
    try:
        yield
    except fatal_error as error:
        raise InputError(str(error)) from error
    finally:
        utils.save_json = original_save_json
        saver._save_model = original_save_model
