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

# Its digest has the true tops of only so many training events.
DIGESTED_EVENTS = 1000


def wrote(stamp: Mapping[str, Any]) -> bool:
    """Whether release 1 wrote this stamp. Of too many validation events, it kept the first."""
    return "events_digest" in stamp


def has_same_events(stamp: Mapping[str, Any], training: Store) -> bool:
    """Whether these training events have the digest that release 1 put into the stamp."""
    rows = np.arange(min(len(training), DIGESTED_EVENTS))
    tops = training.batch(rows, MAX_TOPS)["tops"]
    digest = hashlib.sha256(training.objects.counts.tobytes() + tops.tobytes()).hexdigest()
    return bool(stamp["events_digest"] == digest)


def with_mass_of_fold(config: RunConfig, of_fold: RunConfig) -> RunConfig:
    """Take the fold's own mass, which release 1 fitted to each fold. Later, all have the same."""
    return replace(config, model=replace(config.model, mass=of_fold.model.mass))
