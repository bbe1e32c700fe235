"""Read what a model or an export stores beside its weights. No TensorFlow.

Each function takes the parsed JSON, which is None if nothing was stored.
"""

from typing import Any

from cpt_tf.events.provenance import Provenance
from cpt_tf.events.selection import Selection
from cpt_tf.support.migrations import completed
from cpt_tf.support.schema import parse
from cpt_tf.tasks.calibration import Calibration


def parse_selection(stored: Any) -> Selection | None:
    return parse(Selection, completed("selection", stored)) if stored else None


def parse_provenance(stored: Any) -> Provenance | None:
    return parse(Provenance, stored) if stored else None


def parse_calibration(stored: Any) -> Calibration | None:
    return None if stored is None else parse(Calibration, stored)
