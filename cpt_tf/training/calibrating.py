"""Calibrate a run's best model, at the end of a fine-tuning."""

import math
from dataclasses import replace
from typing import cast

from cpt_tf.calibration.run import MIN_EVENTS, fit_calibration
from cpt_tf.events.container import Events
from cpt_tf.models.base import TopModel
from cpt_tf.models.shipped import BEST
from cpt_tf.models.storage import load_model, save_model
from cpt_tf.support.errors import InputError
from cpt_tf.training.folder import RunFolder
from cpt_tf.training.sample import Sample

# More would take longer without changing the corrections.
MAX_EVENTS = 20_000


def calibrate_best(folder: RunFolder, sample: Sample) -> None:
    """Calibrate best.keras on the validation events, and on training events if those are few."""
    events = Events.concatenate(sample.validation_events)
    step = math.ceil(len(events) / MAX_EVENTS)
    events = events[::step]
    source = f"{len(events):,} validation events"
    if len(events) < MIN_EVENTS:
        events = Events.concatenate([events, *sample.spare_events])
        spare = sum(len(piece) for piece in sample.spare_events)
        source += f" and, as those are too few, {spare:,} training events"
    if len(events) < MIN_EVENTS:
        print(
            f"The model is not calibrated on these events: that takes {MIN_EVENTS:,} beside the "
            f"test events, and there are {len(events):,}."
        )
        return
    if sample.anchor is not None:  # their true tops are only another model's predictions
        events = replace(events, truth=None)
    model = cast(TopModel, load_model(folder.path / BEST))  # a single file holds no folds
    try:
        calibrated = fit_calibration(model, events)
    except InputError as error:
        print(f"The model is not calibrated on these events: {error}")
        return
    model.calibration = calibrated.calibration
    save_model(model, folder.path / BEST)
    print(f"Calibrated on {source}.\n{calibrated.report}")
