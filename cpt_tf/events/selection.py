"""Which objects enter a model, and the paper's event preselection."""

from dataclasses import dataclass

import awkward as ak
import numpy as np

from cpt_tf.events.arrays import flat
from cpt_tf.events.container import Events, is_physical
from cpt_tf.events.kinds import JETS, LEPTONS, TRAITS, Kind
from cpt_tf.support.errors import InputError


@dataclass(frozen=True)
class Selection:
    """Cuts on objects, in GeV and rapidity. The defaults are the paper's.

    `jet_max_abs_y` lets jets reach further than the other objects. By default they do not.
    Large-radius jets are taken only if `large_jet_pt` is given.
    """

    jet_pt: float = 25.0
    lepton_pt: float = 10.0
    photon_pt: float = 10.0
    max_abs_y: float = 2.5
    jet_max_abs_y: float | None = None
    large_jet_pt: float | None = None

    def __post_init__(self) -> None:
        if not all(cut >= 0 for cut in vars(self).values() if cut is not None):
            raise InputError(f"Cuts on objects cannot be negative: {self}.")

    def __str__(self) -> str:
        jets = "" if self.jet_max_abs_y is None else f" ({self.jet_max_abs_y:g} for jets)"
        large = "" if self.large_jet_pt is None else f"{self.large_jet_pt:g} (large jets), "
        return (
            f"pT ≥ {self.jet_pt:g} (jets), {large}{self.lepton_pt:g} (leptons), "
            f"{self.photon_pt:g} (photons) GeV; |y| ≤ {self.max_abs_y:g}{jets}"
        )

    def apply(self, events: Events, jets: bool = True) -> Events:
        """Drop the objects that fail. With `jets=False`, all jets stay."""
        objects = events.objects
        kind, pt, y = (flat(objects[name]) for name in ("kind", "pt", "y"))
        passes = (pt >= self.thresholds[kind]) & (np.abs(y) <= self.reaches[kind])
        passes |= kind == Kind.MET
        if not jets:
            passes |= kind <= Kind.BJET
        # A broken object stays, so that its event is reported as invalid instead of changed.
        passes |= ~flat(is_physical(objects)) & np.isfinite(self.thresholds[kind])
        keep = ak.unflatten(passes, events.counts)
        return events if ak.all(keep) else events.keep_objects(keep)

    @property
    def thresholds(self) -> np.ndarray:
        """The least pT of each kind: infinite for one that is not taken."""
        thresholds = np.zeros(len(Kind), np.float32)
        for kind in Kind:
            field = TRAITS[kind].least_pt
            if field is not None:
                cut = getattr(self, field)
                thresholds[kind] = np.inf if cut is None else cut
        return thresholds

    @property
    def reaches(self) -> np.ndarray:
        """The largest |y| of each kind."""
        jet = self.max_abs_y if self.jet_max_abs_y is None else self.jet_max_abs_y
        return np.array([jet if kind in JETS else self.max_abs_y for kind in Kind], np.float32)


def preselected(events: Events) -> np.ndarray:
    """The paper's preselection: a b-tagged jet, and a lepton or at least three jets."""
    events = Selection().apply(events)
    jets = events.count(*JETS)
    leptons = events.count(*LEPTONS)
    return (events.count(Kind.BJET) > 0) & ((jets >= 3) | (leptons > 0))
