"""Run Pythia 8 and hand over its event records."""

import re
from collections.abc import Callable, Iterable
from importlib.metadata import version
from typing import Any

import awkward as ak
import numpy as np

from cpt_tf.simulation.record import Record
from cpt_tf.support.errors import InputError, require

_COMMON = ("Print:quiet = on", "Random:setSeed = on")
MAX_SEED = 900_000_000
_NO_MATCHING = "needs a matching or merging that is not done here. Shower elsewhere, and give HepMC"
# The beginnings of settings that would do harm or nothing, and why.
REFUSED = {
    "random:": "would repeat the same events in every shard. Use --seed",
    "main:": "is read by no part of Pythia. Use --events for their number",
    "parallelism:": "has no effect here. Use --jobs",
    "include": "hides other settings. Give each with --pythia",
    **dict.fromkeys(("beams:lhef", "beams:nskip"), "chooses the input. Give the file as SOURCE"),
    **dict.fromkeys(("powheg:", "jetmatching:", "merging:", "alpgen:"), _NO_MATCHING),
}


def setting_name(setting: str) -> str:
    """As Pythia compares it."""
    return re.split(r"[\s=]", setting.strip().lower().replace("::", ":"))[0]


def check_settings(settings: Iterable[str]) -> None:
    for setting in settings:
        name = setting_name(setting)
        if not name[:1].isalnum() or len(setting.strip().splitlines()) > 1:
            raise InputError(f"Pythia would skip all or part of {setting!r}. Give one setting.")
        for beginning, reason in REFUSED.items():
            if name.startswith(beginning):
                raise InputError(f"The Pythia setting '{setting}' {reason}.")


def start_pythia(
    settings: Iterable[str], mpi: bool, rng: np.random.Generator, hook: Any = None
) -> Any:
    pythia = require("pythia8mc", "simulate").Pythia("", False)
    if hook is not None:
        pythia.setUserHooksPtr(hook)
    seed = f"Random:seed = {rng.integers(1, MAX_SEED)}"
    underlying = f"PartonLevel:MPI = {'on' if mpi else 'off'}"
    return restart_pythia(pythia, (*_COMMON, seed, underlying, *settings))


def restart_pythia(pythia: Any, settings: Iterable[str]) -> Any:
    for line in settings:
        if not pythia.readString(line):
            raise InputError(f"Pythia does not know the setting '{line}'. See its manual.")
    if not pythia.init():
        raise InputError("Pythia could not start. Check the beams, the process and any settings.")
    return pythia


def next_record(pythia: Any, size: int) -> tuple[Record, np.ndarray] | None:
    """Up to `size` more events and their weights, or None if Pythia could make none."""
    release = tuple(map(int, re.findall(r"\d+", version("pythia8mc"))))
    batch = pythia.nextBatch(size) if release >= (8, 317, 2) else _one_by_one(pythia, size)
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


def _one_by_one(pythia: Any, size: int) -> ak.Array:
    """As `nextBatch`, which in earlier releases loses the weights or breaks at a failed event."""
    rows, weights = [], []
    for _ in range(size):
        if pythia.next():
            each = (pythia.event[place] for place in range(pythia.event.size()))
            values = [
                (p.id(), p.status(), p.mother1(), p.px(), p.py(), p.pz(), p.e()) for p in each
            ]
            rows.append(np.array(values))
            weights.append([pythia.infoPython().weight()])
    if not rows:
        return ak.Array([])
    columns = np.concatenate(rows).T
    fields = dict(zip(("id", "status", "mother1"), columns[:3].astype(np.int32), strict=True))
    fields["p"] = ak.zip(dict(zip(("px", "py", "pz", "e"), columns[3:], strict=True)))
    particles = ak.unflatten(ak.zip(fields), [len(row) for row in rows])
    return ak.Array({"prt": particles, "info": ak.Array({"weights": weights})})


def spread_record(
    pythia: Any, size: int, step: int, draw: Callable[[], list[str]], rng: np.random.Generator
) -> tuple[Record, np.ndarray] | None:
    """As `next_record`, with new settings from `draw` every `step` events."""
    batches = []
    for done in range(0, size, step):
        restart_pythia(pythia, [f"Random:seed = {rng.integers(1, MAX_SEED)}", *draw()])
        if (batch := next_record(pythia, min(step, size - done))) is None:
            return None
        batches.append(batch)
    records, weights = zip(*batches, strict=True)
    return Record.concatenate(records), np.concatenate(weights)
