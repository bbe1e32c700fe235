"""What a simulation is asked for, checked before any work is done."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cpt_tf.events.container import PARTS
from cpt_tf.events.selection import Selection
from cpt_tf.simulation.decays import CHANNELS
from cpt_tf.simulation.pythia import PROCESSES, check_settings, setting_name
from cpt_tf.simulation.record import TOP
from cpt_tf.support.errors import InputError, suggest

PAPER_JETS = Selection(jet_max_abs_y=2.5)
DETECTOR_JETS = Selection(jet_pt=20, jet_max_abs_y=4.7)
# A detector moves jets across its cuts, so it starts from these, relative to them.
SOFTER, FURTHER = 0.6, 0.2
# Below this, clustering finds more jets than an event may have.
MIN_JET_PT = 5.0


@dataclass(frozen=True)
class Recipe:
    """Everything that decides which events come out. `simulate` describes the fields."""

    source: str
    events: int | None = None
    seed: int = 1
    mpi: bool = True
    showers: int = 1
    split: str = "all"
    preselection: bool = True
    detector: bool = False
    resonance: int = TOP
    pythia: tuple[str, ...] = ()
    decay: str | None = None
    spin_correlations: bool | None = None
    jet_pt: float | None = None
    jet_max_y: float | None = None

    def __post_init__(self) -> None:
        self._check_values()
        self._check_source()

    @property
    def is_process(self) -> bool:
        return self.source in PROCESSES

    @property
    def is_lhe(self) -> bool:
        return bool({".lhe", ".lhef"} & set(self._suffixes))

    @property
    def is_hepmc(self) -> bool:
        return any(suffix.startswith(".hepmc") for suffix in self._suffixes)

    @property
    def cuts(self) -> Selection:
        """On the objects that are written."""
        usual = DETECTOR_JETS if self.detector else PAPER_JETS
        return Selection(
            self.jet_pt or usual.jet_pt, jet_max_abs_y=self.jet_max_y or usual.jet_max_abs_y
        )

    @property
    def particle_cuts(self) -> Selection:
        """On the objects before any detector."""
        cuts = self.cuts
        if not self.detector:
            return cuts
        return Selection(SOFTER * cuts.jet_pt, jet_max_abs_y=float(cuts.reaches[0]) + FURTHER)

    @property
    def shard_size(self) -> int:
        """Small enough to share among cores, large enough to pay for starting Pythia."""
        return int(np.clip(self.events // 8, 250, 5000)) if self.events else 2000

    @property
    def _suffixes(self) -> list[str]:
        return Path(self.source.lower()).suffixes[-2:]

    def _check_values(self) -> None:
        check_settings(self.pythia)
        if self.decay is not None and self.decay not in CHANNELS:
            raise InputError(f"There is no decay '{self.decay}'. {suggest(self.decay, CHANNELS)}")
        if self.split not in (splits := ("all", *PARTS)):
            raise InputError(f"There is no split '{self.split}'. {suggest(self.split, splits)}")
        if self.jet_pt is not None and not self.jet_pt >= MIN_JET_PT:
            raise InputError(f"--jet-pt must be at least {MIN_JET_PT:g} GeV, not {self.jet_pt}.")
        if self.jet_max_y is not None and not 0 < self.jet_max_y <= 10:
            raise InputError(f"--jet-max-y must be above 0 and at most 10, not {self.jet_max_y}.")
        # The decays are tried again until they fit, which would never end if none could.
        if self.decay and any(setting_name(s).startswith(("24:on", "6:on")) for s in self.pythia):
            raise InputError("--decay and --pythia both choose the decays. Drop one of them.")

    def _check_source(self) -> None:
        source = self.source
        if not self.is_lhe and (self.showers != 1 or self.split != "all"):
            raise InputError(f"{source}: --showers and --split apply to LHE files only.")
        if source != "ttbar" and self.spin_correlations is not None:
            raise InputError(
                f"{source}: spin correlations can be switched for ttbar only. A file keeps those "
                "of its own decays. Drop the option."
            )
        if self.is_process:
            if self.events is None:
                raise InputError(f"Say how many {source} events to make with --events.")
            return
        if not Path(source).is_file():
            raise InputError(
                f"{source} is neither a file nor a process. Give ttH, ttbar or a file."
            )
        if self.decay:
            raise InputError(f"{source}: --decay applies to ttbar and ttH only. Drop it.")
        for setting in self.pythia:
            is_beam = setting_name(setting).startswith(("beams:e", "beams:id", "beams:frame"))
            if is_beam or not self.is_lhe:
                raise InputError(
                    f"{source} has already decided '{setting}'. Drop it from --pythia."
                )
        if not (self.is_lhe or self.is_hepmc or self.detector):
            raise InputError(
                f"{source} is not named .lhe, .lhe.gz or .hepmc. A file of objects needs no "
                "simulation; pass --detector to give it a detector response."
            )
