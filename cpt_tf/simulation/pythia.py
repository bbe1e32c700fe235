"""Run Pythia 8 and hand over its event records."""

from collections.abc import Iterable
from typing import Any

import awkward as ak
import numpy as np

from cpt_tf.errors import InputError, require
from cpt_tf.simulation.record import Record

_COMMON = ("Print:quiet = on", "Random:setSeed = on", "6:m0 = 173")
_DIPHOTON = ("25:m0 = 125", "25:onMode = off", "25:onIfMatch = 22 22")
PROCESSES = {
    "ttH": ("Beams:eCM = 13000", "HiggsSM:gg2Httbar = on", "HiggsSM:qqbar2Httbar = on"),
    "ttbar": ("Beams:eCM = 13000", "Top:gg2ttbar = on", "Top:qqbar2ttbar = on"),
}
MAX_SEED = 900_000_000


def start_pythia(settings: Iterable[str], mpi: bool, rng: np.random.Generator) -> Any:
    pythia = require("pythia8mc", "simulate").Pythia("", False)
    seed = f"Random:seed = {rng.integers(1, MAX_SEED)}"
    underlying = f"PartonLevel:MPI = {'on' if mpi else 'off'}"
    for line in (*_COMMON, *_DIPHOTON, seed, underlying, *settings):
        if not pythia.readString(line):
            raise InputError(f"Pythia does not know the setting '{line}'. See its manual.")
    if not pythia.init():
        raise InputError("Pythia could not start. Check the beams, the process and any settings.")
    return pythia


def next_record(pythia: Any, size: int) -> tuple[Record, np.ndarray] | None:
    """Up to `size` more events and their weights, or None if Pythia could make none."""
    batch = pythia.nextBatch(size)
    if len(batch) == 0:
        return None
    counts = ak.to_numpy(ak.num(batch["prt"]))
    particles = ak.flatten(batch["prt"])
    event = np.repeat(np.arange(len(counts)), counts)
    mother = ak.to_numpy(particles["mother1"])
    record = Record(
        size=len(counts),
        event=event,
        pdg=ak.to_numpy(particles["id"]),
        final=ak.to_numpy(particles["status"]) > 0,
        mother=np.where(mother > 0, mother + (np.cumsum(counts) - counts)[event], -1),
        momentum=tuple(ak.to_numpy(particles["p"][name]) for name in ("px", "py", "pz", "e")),
    )
    return record, ak.to_numpy(batch["info"]["weights"][:, 0])
