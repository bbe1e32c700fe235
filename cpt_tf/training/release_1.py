"""Where the runs and searches that release 1 stored need a treatment of their own.

Its settings are completed by `support/migrations.py`.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cpt_tf.batches.store import Store
from cpt_tf.events.topology import MAX_TOPS
from cpt_tf.training.config import RunConfig

DIGESTED_EVENTS = 1000


def wrote(stamp: Mapping[str, Any]) -> bool:
    """Whether this is one of its stamps. Of too many validation events, it kept the first."""
    return "events_digest" in stamp


def has_same_events(stamp: Mapping[str, Any], training: Store) -> bool:
    tops = training.batch(np.arange(min(len(training), DIGESTED_EVENTS)), MAX_TOPS)["tops"]
    digest = hashlib.sha256(training.objects.counts.tobytes() + tops.tobytes()).hexdigest()
    return bool(stamp["events_digest"] == digest)


def with_mass_of_fold(config: RunConfig, of_fold: RunConfig) -> RunConfig:
    """It fitted the mass to each fold's events. In later releases, all folds have the same."""
    return replace(config, model=replace(config.model, mass=of_fold.model.mass))
