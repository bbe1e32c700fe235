"""Run Pythia 8 and hand over its event records."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from importlib.metadata import version
from typing import TYPE_CHECKING, NamedTuple

import awkward as ak
import numpy as np

from cpt_tf.events.arrays import event_indices, first_indices, lengths
from cpt_tf.simulation.record import Record
from cpt_tf.support.errors import InputError, require

if TYPE_CHECKING:
    from pythia8mc import Pythia, UserHooks

_COMMON = ("Print:quiet = on", "Random:setSeed = on")
MAX_SEED = 900_000_000
FIRST_WITH_SOUND_BATCHES = (8, 317, 2)  # a release of Pythia
MOMENTUM_FIELDS = ("px", "py", "pz", "e")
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


class Batch(NamedTuple):
    """Some events as Pythia made them."""

    record: Record
    weights: np.ndarray


def setting_name(setting: str) -> str:
    """The part before the value, in the form in which Pythia compares it."""
    return re.split(r"[\s=]", setting.strip().lower().replace("::", ":"))[0]


def check_settings(settings: Iterable[str]) -> None:
    """Refuse a user's setting that would do harm, or nothing."""
    for setting in settings:
        name = setting_name(setting)
        if not name[:1].isalnum() or len(setting.strip().splitlines()) > 1:
            raise InputError(f"Pythia would skip all or part of {setting!r}. Give one setting.")
        for beginning, reason in REFUSED.items():
            if name.startswith(beginning):
                raise InputError(f"The Pythia setting '{setting}' {reason}.")


def start_pythia(
    settings: Iterable[str], mpi: bool, rng: np.random.Generator, hook: UserHooks | None = None
) -> Pythia:
    """A Pythia that is ready to make events, seeded from `rng`."""
    pythia = require("pythia8mc", "simulate").Pythia("", False)  # its own data, and no banner
    if hook is not None:
        pythia.setUserHooksPtr(hook)
    mpi_setting = f"PartonLevel:MPI = {'on' if mpi else 'off'}"
    _initialise(pythia, [*_COMMON, _seed_setting(rng), mpi_setting, *settings])
    return pythia


def next_batch(pythia: Pythia, size: int) -> Batch | None:
    """Up to `size` more events, or None if Pythia could make none."""
    release = tuple(int(number) for number in re.findall(r"\d+", version("pythia8mc")))
    if release >= FIRST_WITH_SOUND_BATCHES:
        events = pythia.nextBatch(size)
    else:
        events = _one_by_one(pythia, size)
    if len(events) == 0:
        return None
    counts = lengths(events["prt"])
    particles = ak.flatten(events["prt"])
    event = event_indices(counts)
    mother = ak.to_numpy(particles["mother1"])  # within its event, and 0 for none
    record = Record(
        size=len(counts),
        event=event,
        pdg=ak.to_numpy(particles["id"]),
        final=ak.to_numpy(particles["status"]) > 0,
        mother=np.where(mother > 0, mother + first_indices(counts)[event], -1),
        momentum=tuple(ak.to_numpy(particles["p"][name]) for name in MOMENTUM_FIELDS),
    )
    return Batch(record, weights=ak.to_numpy(events["info"]["weights"][:, 0]))


def spread_batch(
    pythia: Pythia,
    size: int,
    step: int,
    draw_settings: Callable[[], list[str]],
    rng: np.random.Generator,
) -> Batch | None:
    """As `next_batch`, but Pythia starts again with new settings every `step` events."""
    batches = []
    for done in range(0, size, step):
        _initialise(pythia, [_seed_setting(rng), *draw_settings()])
        batch = next_batch(pythia, min(step, size - done))
        if batch is None:
            return None
        batches.append(batch)
    return Batch(
        Record.concatenate([batch.record for batch in batches]),
        np.concatenate([batch.weights for batch in batches]),
    )


def _seed_setting(rng: np.random.Generator) -> str:
    return f"Random:seed = {rng.integers(1, MAX_SEED)}"


def _initialise(pythia: Pythia, settings: Iterable[str]) -> None:
    for line in settings:
        if not pythia.readString(line):
            raise InputError(f"Pythia does not know the setting '{line}'. See its manual.")
    if not pythia.init():
        raise InputError("Pythia could not start. Check the beams, the process and any settings.")


def _one_by_one(pythia: Pythia, size: int) -> ak.Array:
    """As `nextBatch`, which in earlier releases loses the weights or breaks at a failed event."""
    tables = []
    weights = []
    for _ in range(size):
        if pythia.next():
            particles = (pythia.event[index] for index in range(pythia.event.size()))
            rows = [
                (p.id(), p.status(), p.mother1(), p.px(), p.py(), p.pz(), p.e()) for p in particles
            ]
            tables.append(np.array(rows))
            weights.append([pythia.infoPython().weight()])
    if not tables:
        return ak.Array([])
    pdg, status, mother, *momentum = np.concatenate(tables).T
    fields = {
        "id": pdg.astype(np.int32),
        "status": status.astype(np.int32),
        "mother1": mother.astype(np.int32),
        "p": ak.zip(dict(zip(MOMENTUM_FIELDS, momentum, strict=True))),
    }
    by_event = ak.unflatten(ak.zip(fields), [len(table) for table in tables])
    return ak.Array({"prt": by_event, "info": ak.Array({"weights": weights})})
