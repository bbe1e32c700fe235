"""Vary what each training event has recorded, so that one model serves many kinds of file.

The cuts on jets, the missing momentum and the optional inputs are drawn anew for every epoch.
"""

from dataclasses import dataclass

import numpy as np

from cpt_tf.batches.store import Batch, Lists
from cpt_tf.events.columns import JET_INPUTS, input_names, object_fields
from cpt_tf.events.kinds import OVERLAPPING, PADDING, Kind
from cpt_tf.events.selection import Selection

# The shares of events that keep all their jets, that get the paper's cuts, and that get others.
SHARES = (0.4, 0.4, 0.2)
# The ranges from which those other cuts are drawn.
JET_PT = (20.0, 30.0)
JET_MAX_Y = (2.4, 4.7)
# The shares of events without large jets, with all, and with a cut on them from this range.
LARGE_JET_SHARES = (0.35, 0.5, 0.15)
LARGE_JET_PT = (200.0, 350.0)
# The shares of events whose missing momentum is rebuilt from the objects, and that have none.
# Files without missing momentum get it rebuilt by the readers, but not by `from_arrays`.
REBUILT_MET = 0.08
NO_MET = 0.02
# The share of events without working points.
NO_WORKING_POINTS = 0.5
# The share of events with none of the jets' scores and charges, and of the rest without any one.
NO_JET_INPUTS = 0.35
NO_JET_INPUT = 0.25


@dataclass(frozen=True)
class JetCuts:
    """The cuts on jets, each as `[events]` for all the events of a store."""

    jet_pt: np.ndarray
    jet_max_y: np.ndarray
    large_jet_pt: np.ndarray

    @classmethod
    def draw(cls, events: int, rng: np.random.Generator) -> "JetCuts":
        """Draw the cuts of one epoch, for so many events."""
        paper = Selection()
        choice = rng.choice(len(SHARES), events, p=SHARES)
        jet_pt = np.choose(choice, [0, paper.jet_pt, rng.uniform(*JET_PT, events)])
        jet_max_y = np.choose(choice, [np.inf, paper.max_abs_y, rng.uniform(*JET_MAX_Y, events)])
        choice = rng.choice(len(LARGE_JET_SHARES), events, p=LARGE_JET_SHARES)
        large_jet_pt = np.choose(choice, [np.inf, 0, rng.uniform(*LARGE_JET_PT, events)])
        return cls(
            jet_pt=jet_pt.astype(np.float32),
            jet_max_y=jet_max_y.astype(np.float32),
            large_jet_pt=large_jet_pt.astype(np.float32),
        )

    def counts(self, objects: Lists, rows: np.ndarray) -> np.ndarray:
        """Count the objects of these events that pass the cuts. Batches are sorted by that."""
        counts = objects.counts[rows]
        # For each object: the index of its event within `rows`, and its own within the store.
        event = np.repeat(np.arange(len(rows)), counts)
        starts_here = np.cumsum(counts) - counts
        in_store = np.arange(len(event)) + (objects.starts[rows] - starts_here)[event]
        columns = {name: objects.column(name)[in_store] for name in ("kind", "pt", "y")}
        fails = self._fails(columns, rows[event])
        return counts - np.bincount(event[fails], minlength=len(rows))

    def apply(self, batch: Batch, rows: np.ndarray, rng: np.random.Generator) -> None:
        """Change in place the batch that holds these rows of the store."""
        met_lot = rng.random((len(rows), 1))
        _hide_optional_inputs(batch, rng)
        is_real = batch["kind"] != PADDING
        is_met = batch["kind"] == Kind.MET
        is_summed = ~np.isin(batch["kind"], (Kind.MET, *OVERLAPPING))

        kept = is_real & ~self._fails(batch, rows[:, None])
        # An event that the cuts would make invalid keeps all its objects.
        stays_valid = (kept & is_summed).any(axis=1, keepdims=True)
        kept = np.where(stays_valid, kept, is_real)
        _rebuild_met(batch, summed=kept & is_summed, where=is_met & (met_lot < REBUILT_MET))
        kept &= ~(is_met & (met_lot > 1 - NO_MET))
        _keep_objects(batch, kept)

    def _fails(self, objects: Batch, rows: np.ndarray) -> np.ndarray:
        """Whether each object is cut. `rows` gives the row of its event in the store."""
        is_soft = objects["pt"] < self.jet_pt[rows]
        is_forward = np.abs(objects["y"]) > self.jet_max_y[rows]
        is_jet = objects["kind"] <= Kind.BJET
        is_large_jet = objects["kind"] == Kind.LARGE_JET
        is_soft_large_jet = is_large_jet & (objects["pt"] < self.large_jet_pt[rows])
        return (is_jet & (is_soft | is_forward)) | is_soft_large_jet


def _hide_optional_inputs(batch: Batch, rng: np.random.Generator) -> None:
    """Files have any choice of them, and one model should serve all files."""
    per_event = (len(batch["kind"]), 1)
    batch["working_point"] *= rng.random(per_event) >= NO_WORKING_POINTS
    # Without them nothing is drawn, so that a run on such files resumes with its random numbers.
    if any(batch[name].any() for name in JET_INPUTS):
        has_some = rng.random(per_event) >= NO_JET_INPUTS
        for name in JET_INPUTS:
            batch[name] *= has_some & (rng.random(per_event) >= NO_JET_INPUT)


def _rebuild_met(batch: Batch, *, summed: np.ndarray, where: np.ndarray) -> None:
    """Overwrite the objects `where` with the momentum that balances the `summed` ones."""
    transverse = summed * batch["pt"] * np.exp(1j * batch["phi"])  # px + i py
    missing = -np.sum(transverse, axis=1, keepdims=True)
    np.copyto(batch["pt"], np.abs(missing), where=where)
    np.copyto(batch["phi"], np.angle(missing), where=where)


def _keep_objects(batch: Batch, kept: np.ndarray) -> None:
    """Move the kept objects to the front, and narrow the batch to the longest event."""
    width = kept.sum(axis=1).max(initial=1)
    order = np.argsort(~kept, axis=1, stable=True)[:, :width]
    for name, column in object_fields(input_names(batch)).items():
        values = np.where(kept, batch[name], column.absent).astype(batch[name].dtype)
        batch[name] = np.take_along_axis(values, order, axis=1)
