"""What a simulation is asked for, checked before any work is done."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cpt_tf.events.container import PARTS
from cpt_tf.events.kinds import Kind
from cpt_tf.events.pdg import TOP
from cpt_tf.events.selection import Selection
from cpt_tf.simulation.decays import CHANNELS
from cpt_tf.simulation.large_jets import SOFT_DROP_BETA
from cpt_tf.simulation.processes import (
    BACKGROUNDS,
    HIGGS_DECAYS,
    PROCESSES,
    TOP_MASS,
    WITH_SPINS,
    ZPRIME_MASS,
    Range,
)
from cpt_tf.simulation.pythia import check_settings, setting_name
from cpt_tf.support.errors import InputError, suggest

PAPER_JETS = Selection(jet_max_abs_y=2.5)
DETECTOR_JETS = Selection(jet_pt=20, jet_max_abs_y=4.7)
# A detector moves jets across its cuts, so it starts from looser ones.
SOFTER = 0.6  # a factor on the least pT
SOFTER_LARGE = 0.85  # the same for large jets, which are measured more closely
RAPIDITY_MARGIN = 0.2  # is added to the largest |y|
# Below this, clustering finds more jets than an event may have.
MIN_JET_PT = 5.0
MAX_JET_Y = 10
MIN_LARGE_JET_PT = 50.0
# Large jets are on by default only for the Z′.
ZPRIME_LARGE_JET_PT = 200.0
# The top must decay to a real W, and the Z′ be within the beams' reach.
TOP_MASSES = (100.0, 1000.0)
MAX_MASS = 10_000.0
# The least and the most events in a shard, and the size for a whole file.
SHARD_SIZES = (250, 5000)
FILE_SHARD_SIZE = 2000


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
    mass: Range | None = None
    top_mass: Range | None = None
    higgs_decay: str | None = None
    large_jet_pt: float | None = None
    large_jet_radius: float = 0.8

    def __post_init__(self) -> None:
        self._check_values()
        self._check_source()
        self._check_masses()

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
    def has_spread(self) -> bool:
        """Whether a mass varies between the events."""
        return any(len(masses or ()) == 2 for masses in (self.mass, self.top_mass))

    @property
    def cuts(self) -> Selection:
        """The cuts on the objects that are written."""
        usual = DETECTOR_JETS if self.detector else PAPER_JETS
        usual_large_jet_pt = ZPRIME_LARGE_JET_PT if self.source == "zprime" else None
        return Selection(
            jet_pt=self.jet_pt or usual.jet_pt,
            jet_max_abs_y=self.jet_max_y or usual.jet_max_abs_y,
            large_jet_pt=self.large_jet_pt or usual_large_jet_pt,
        )

    @property
    def particle_cuts(self) -> Selection:
        """The cuts on the objects before any detector."""
        cuts = self.cuts
        if not self.detector:
            return cuts
        return Selection(
            jet_pt=SOFTER * cuts.jet_pt,
            jet_max_abs_y=float(cuts.reaches[Kind.JET]) + RAPIDITY_MARGIN,
            large_jet_pt=None if cuts.large_jet_pt is None else SOFTER_LARGE * cuts.large_jet_pt,
        )

    @property
    def shard_size(self) -> int:
        """Small enough to share among eight cores, large enough to pay for starting Pythia."""
        return int(np.clip(self.events // 8, *SHARD_SIZES)) if self.events else FILE_SHARD_SIZE

    @property
    def events_per_mass(self) -> int:
        """Enough for about 100 masses, within limits.

        Pythia starts again for each new mass, which takes as long as making 100 events.
        """
        return int(np.clip((self.events or 0) // 100, 10, 200))

    @property
    def _suffixes(self) -> list[str]:
        return Path(self.source.lower()).suffixes[-2:]

    def _check_values(self) -> None:
        check_settings(self.pythia)
        if self.decay is not None and self.decay not in CHANNELS:
            raise InputError(f"There is no decay '{self.decay}'. {suggest(self.decay, CHANNELS)}")
        splits = ("all", *PARTS)
        if self.split not in splits:
            raise InputError(f"There is no split '{self.split}'. {suggest(self.split, splits)}")
        if self.jet_pt is not None and not self.jet_pt >= MIN_JET_PT:
            raise InputError(f"--jet-pt must be at least {MIN_JET_PT:g} GeV, not {self.jet_pt}.")
        if self.jet_max_y is not None and not 0 < self.jet_max_y <= MAX_JET_Y:
            raise InputError(
                f"--jet-max-y must be above 0 and at most {MAX_JET_Y}, not {self.jet_max_y}."
            )
        if self.large_jet_pt is not None and not self.large_jet_pt >= MIN_LARGE_JET_PT:
            raise InputError(
                f"--large-jet-pt must be at least {MIN_LARGE_JET_PT:g} GeV, "
                f"not {self.large_jet_pt}."
            )
        if self.large_jet_radius not in SOFT_DROP_BETA:
            raise InputError(f"--large-jet-radius must be 0.8 or 1.0, not {self.large_jet_radius}.")
        higgs = self.higgs_decay
        if higgs is not None and higgs not in HIGGS_DECAYS:
            raise InputError(f"There is no Higgs decay '{higgs}'. {suggest(higgs, HIGGS_DECAYS)}")
        # The decays are tried again until they fit, which would never end if none could.
        names = [setting_name(setting) for setting in self.pythia]
        if self.decay and any(name.startswith(("24:on", "6:on")) for name in names):
            raise InputError("--decay and --pythia both choose the decays. Drop one of them.")

    def _check_masses(self) -> None:
        if self.top_mass is not None:
            _check_range("--top-mass", self.top_mass, *TOP_MASSES)
        if self.mass is not None:
            _check_range("--mass", self.mass, 0, MAX_MASS)
            is_ttbar_range = self.source == "ttbar" and len(self.mass) == 2
            if self.source != "zprime" and not is_ttbar_range:
                raise InputError(
                    f"{self.source}: --mass is the mass of zprime, or a range of m(tt) for zprime "
                    "or ttbar. For the top's own mass, use --top-mass."
                )
        threshold = 2 * max(self.top_mass or (TOP_MASS,))
        highest_mass = max(self.mass or (ZPRIME_MASS,))
        if (self.source == "zprime" or self.mass) and highest_mass <= threshold:
            raise InputError(f"--mass must reach above two tops' mass, {threshold:g} GeV.")

    def _check_source(self) -> None:
        source = self.source
        if not self.is_lhe and (self.showers != 1 or self.split != "all"):
            raise InputError(f"{source}: --showers and --split apply to LHE files only.")
        if source not in WITH_SPINS and self.spin_correlations is not None:
            raise InputError(
                f"{source}: spin correlations can be switched for ttbar and zprime only. A file "
                "keeps those of its own decays. Drop the option."
            )
        if self.higgs_decay and source != "ttH" and not self.is_lhe:
            raise InputError(f"{source}: --higgs-decay applies to ttH and LHE files only. Drop it.")
        if source in BACKGROUNDS and (self.decay or self.top_mass):
            raise InputError(
                f"{source} has no tops, so --decay and --top-mass do nothing. Drop it."
            )
        if not self.is_process:
            self._check_file()
        elif self.events is None:
            raise InputError(f"Say how many {source} events to make with --events.")

    def _check_file(self) -> None:
        source = self.source
        if not Path(source).is_file():
            raise InputError(
                f"{source} is neither a file nor a process. Give {', '.join(PROCESSES)} or a file."
            )
        for option, value in (("--decay", self.decay), ("--top-mass", self.top_mass)):
            if value:
                raise InputError(f"{source}: {option} applies to processes, not files. Drop it.")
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


def _check_range(option: str, values: Range, least: float, most: float) -> None:
    is_ordered = len(values) == 1 or (len(values) == 2 and values[0] < values[1])
    if not is_ordered or not all(least <= value <= most for value in values):
        raise InputError(
            f"{option} takes one mass, or the lower and upper ends of a range, from {least:g} to "
            f"{most:g} GeV. Received: {' '.join(f'{value:g}' for value in values)}."
        )
