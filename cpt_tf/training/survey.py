"""What the training events show of their acceptance, their m(tt) and the user's own inputs."""

from dataclasses import replace

import numpy as np

from cpt_tf.batches.store import Store
from cpt_tf.events.columns import INPUT
from cpt_tf.events.kinds import Kind
from cpt_tf.events.kinematics import total
from cpt_tf.events.selection import Selection

# The cuts of a new model with decays, if its events have such jets.
WIDE = Selection(jet_pt=20, jet_max_abs_y=4.7)
LARGE_JET_PT = 200.0
# Of a larger sample, evenly spaced ones are looked at.
SURVEYED_OBJECTS = 1_000_000
SURVEYED_PAIRS = 50_000
# Quantiles of the training events' m(tt). A model that assumes little serves nearly any sample.
USUAL_QUANTILES = (0.2, 0.85)
WIDE_QUANTILES = (0.001, 0.999)


def narrowed(selection: Selection, store: Store) -> Selection:
    """Fall back on the paper's cuts on jets where the events have none beyond them.

    A model must not be given softer or more forward jets than it has learnt from.
    """
    paper = Selection()
    is_jet = _surveyed(store, "kind") <= Kind.BJET
    is_soft = _surveyed(store, "pt") < paper.jet_pt
    is_forward = np.abs(_surveyed(store, "y")) > paper.max_abs_y
    if not np.any(is_jet & is_soft):
        selection = replace(selection, jet_pt=max(selection.jet_pt, paper.jet_pt))
    if not np.any(is_jet & is_forward):
        selection = replace(selection, jet_max_abs_y=None)
    return selection


def usual_pair_masses(store: Store, *, is_wide: bool) -> tuple[float, ...]:
    """Return the range, in GeV, in which a sample like this one has its median m(tt).

    It is empty if no event has two tops.
    """
    rows = _thinned(np.flatnonzero(store.tops.counts == 2), SURVEYED_PAIRS)
    if not len(rows):
        return ()
    pairs = total(store.tops.padded(rows, width=2))
    ends = np.quantile(pairs["mass"], WIDE_QUANTILES if is_wide else USUAL_QUANTILES)
    return tuple(ends.round().tolist())


def input_scaling(store: Store, name: str) -> tuple[float, float]:
    """Return the centre and the spread of one of the user's own inputs.

    They are the median and half the central 90% range, which a stand-in such as -999 hardly moves.
    """
    values = _surveyed(store, INPUT + name)
    values = values[np.isfinite(values)]
    if not len(values):
        return 0.0, 1.0
    low, median, high = np.quantile(values, [0.05, 0.5, 0.95])
    spread = (high - low) / 2
    if spread == 0:  # nearly all objects have one value
        spread = np.ptp(np.append(values, median))
    if spread == 0:
        spread = 1.0
    return float(median), float(spread)


def _surveyed(store: Store, field: str) -> np.ndarray:
    return _thinned(store.objects.column(field), SURVEYED_OBJECTS)


def _thinned(values: np.ndarray, most: int) -> np.ndarray:
    step = len(values) // most + 1
    return values[::step]
