"""What the training events show of their acceptance and of the user's own inputs."""

from dataclasses import replace

import numpy as np

from cpt_tf.batches.store import Store
from cpt_tf.events.columns import INPUT
from cpt_tf.events.kinds import Kind
from cpt_tf.events.kinematics import from_cartesian, to_cartesian
from cpt_tf.events.selection import Selection

WIDE = Selection(jet_pt=20, jet_max_abs_y=4.7)
LARGE_JET_PT = 200.0
SURVEYED_OBJECTS = 1_000_000


def narrowed(selection: Selection, store: Store) -> Selection:
    """A model must not be given softer or more forward jets than it has learnt from."""
    kind, pt, y = (_surveyed(store, name) for name in ("kind", "pt", "y"))
    is_jet, paper = kind <= Kind.BJET, Selection()
    if not np.any(is_jet & (pt < paper.jet_pt)):
        selection = replace(selection, jet_pt=max(selection.jet_pt, paper.jet_pt))
    if not np.any(is_jet & (np.abs(y) > paper.max_abs_y)):
        selection = replace(selection, jet_max_abs_y=None)
    return selection


def usual_pair_masses(store: Store, is_wide: bool) -> tuple[float, ...]:
    """Where a like sample has its median m(tt). A model that assumes little serves nearly all."""
    rows = np.flatnonzero(store.tops.counts == 2)
    if not len(rows := rows[:: len(rows) // 50_000 + 1]):
        return ()
    masses = from_cartesian(*(x.sum(1) for x in to_cartesian(store.tops.padded(rows, 2))))["mass"]
    return tuple(np.quantile(masses, (0.001, 0.999) if is_wide else (0.2, 0.85)).round().tolist())


def input_scaling(store: Store, name: str) -> tuple[float, float]:
    """The median, and half the central 90% range: a stand-in such as -999 hardly moves them."""
    values = _surveyed(store, INPUT + name)
    values = values[np.isfinite(values)]
    low, middle, high = np.quantile(values, [0.05, 0.5, 0.95]) if len(values) else (0, 0, 0)
    return float(middle), float((high - low) / 2 or np.ptp(np.append(values, middle)) or 1)


def _surveyed(store: Store, field: str) -> np.ndarray:
    values = store.objects.column(field)
    return values[:: len(values) // SURVEYED_OBJECTS + 1]
