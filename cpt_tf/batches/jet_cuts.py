"""What each training event is taken to have recorded, drawn anew for every epoch."""

from dataclasses import dataclass

import numpy as np

from cpt_tf.batches.store import Batch, Lists
from cpt_tf.events.columns import JET_INPUTS, input_names, object_fields
from cpt_tf.events.kinds import OVERLAPPING, PADDING, Kind
from cpt_tf.events.selection import Selection

# The shares of events that keep all their jets, that get the paper's cuts, and that get others.
SHARES = (0.4, 0.4, 0.2)
JET_PT, JET_MAX_Y = (20.0, 30.0), (2.4, 4.7)
# Files without missing momentum get it rebuilt by the readers, but not by `from_arrays`.
REBUILT_MET, NO_MET = 0.08, 0.02
# The shares of events without large jets, with all, and with a higher cut on them.
LARGE_JET_SHARES, LARGE_JET_PT = (0.35, 0.5, 0.15), (200.0, 350.0)
NO_WORKING_POINTS = 0.5
# The share of events with none of the jets' scores and charges, and of the rest without any one.
NO_JET_INPUTS, NO_JET_INPUT = 0.35, 0.25


@dataclass(frozen=True)
class JetCuts:
    """The cuts on jets, for each event of a store."""

    jet_pt: np.ndarray
    jet_max_y: np.ndarray
    large_jet_pt: np.ndarray

    @classmethod
    def draw(cls, events: int, rng: np.random.Generator) -> "JetCuts":
        choice, paper = rng.choice(len(SHARES), events, p=SHARES), Selection()
        jet_pt = np.choose(choice, [0, paper.jet_pt, rng.uniform(*JET_PT, events)])
        reach = np.choose(choice, [np.inf, paper.max_abs_y, rng.uniform(*JET_MAX_Y, events)])
        choice = rng.choice(len(LARGE_JET_SHARES), events, p=LARGE_JET_SHARES)
        large_jet_pt = np.choose(choice, [np.inf, 0, rng.uniform(*LARGE_JET_PT, events)])
        return cls(*(cut.astype(np.float32) for cut in (jet_pt, reach, large_jet_pt)))

    def counts(self, objects: Lists, rows: np.ndarray) -> np.ndarray:
        """How many objects `apply` leaves, about: batches are sorted by it."""
        counts = objects.counts[rows]
        owner = np.repeat(np.arange(len(rows)), counts)
        places = np.arange(len(owner)) + (objects.starts[rows] - np.cumsum(counts) + counts)[owner]
        columns = {name: objects.column(name)[places] for name in ("kind", "pt", "y")}
        return counts - np.bincount(owner[self._fails(columns, rows[owner])], minlength=len(rows))

    def apply(self, batch: Batch, rows: np.ndarray, rng: np.random.Generator) -> None:
        kind, luck = batch["kind"], rng.random((len(rows), 1))
        is_met, is_summed = kind == Kind.MET, ~np.isin(kind, (Kind.MET, *OVERLAPPING))
        _hide_optional_inputs(batch, rng)
        kept = (kind != PADDING) & ~self._fails(batch, rows[:, None])
        # An event stays valid.
        kept = np.where((kept & is_summed).any(1, keepdims=True), kept, kind != PADDING)
        rebuilt = -np.sum((kept & is_summed) * batch["pt"] * np.exp(1j * batch["phi"]), 1)[:, None]
        for name, values in (("pt", np.abs(rebuilt)), ("phi", np.angle(rebuilt))):
            np.copyto(batch[name], values, where=is_met & (luck < REBUILT_MET))
        kept &= ~(is_met & (luck > 1 - NO_MET))

        order = np.argsort(~kept, 1, stable=True)[:, : kept.sum(1).max(initial=1)]
        for name, column in object_fields(input_names(batch)).items():
            values = np.where(kept, batch[name], column.absent).astype(batch[name].dtype)
            batch[name] = np.take_along_axis(values, order, 1)

    def _fails(self, objects: Batch, rows: np.ndarray) -> np.ndarray:
        outside = (objects["pt"] < self.jet_pt[rows]) | (
            np.abs(objects["y"]) > self.jet_max_y[rows]
        )
        is_hidden = (objects["kind"] == Kind.LARGE_JET) & (objects["pt"] < self.large_jet_pt[rows])
        return (outside & (objects["kind"] <= Kind.BJET)) | is_hidden


def _hide_optional_inputs(batch: Batch, rng: np.random.Generator) -> None:
    """Files have any choice of them, and one model should serve all files."""
    per_event = (len(batch["kind"]), 1)
    batch["working_point"] *= rng.random(per_event) >= NO_WORKING_POINTS
    # Without them nothing is drawn, so that a stored run resumes with the same random numbers.
    if any(batch[name].any() for name in JET_INPUTS):
        has_some = rng.random(per_event) >= NO_JET_INPUTS
        for name in JET_INPUTS:
            batch[name] *= has_some & (rng.random(per_event) >= NO_JET_INPUT)
