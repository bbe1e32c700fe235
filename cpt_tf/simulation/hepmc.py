"""Event records from HepMC 2 and 3 files, which are already showered."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cpt_tf.simulation.lhe import open_text
from cpt_tf.simulation.record import Record
from cpt_tf.support.errors import InputError, require


def read_texts(path: Path, size: int) -> Iterator[tuple[int, str]]:
    """The file as small whole files of `size` events, each with its first event's place."""
    header: list[str] = []
    body: list[str] = []
    count, ended = 0, False
    with open_text(path) as file:
        for line in file:
            if line.startswith("E "):
                if count and count % size == 0:
                    yield count - size, "".join(header + body)
                    body = []
                count, ended = count + 1, False
            ended |= "END_EVENT_LISTING" in line
            if not ended:
                (body if count else header).append(line)
    if not count or not ended:
        raise InputError(f"{path} is not a whole HepMC 2 or 3 text file. Write or copy it again.")
    yield (count - 1) // size * size, "".join(header + body)


def read_record(path: Path) -> tuple[Record, np.ndarray]:
    """The events of a file, and their nominal weights."""
    pyhepmc = require("pyhepmc", "simulate")
    rows, weights, start = [], [], 0
    with pyhepmc.open(str(path)) as file:
        for place, event in enumerate(file):
            event.set_units(pyhepmc.Units.GEV, pyhepmc.Units.MM)
            weights.append(event.weights[0] if len(event.weights) else 1.0)
            for particle in event.particles:
                # HepMC does not order mothers; a copy's original is the one that counts.
                mothers = sorted(particle.parents, key=lambda mother: mother.pid != particle.pid)
                mother = start + mothers[0].id - 1 if mothers else -1
                rows.append((place, particle.pid, particle.status, mother, *particle.momentum))
            start = len(rows)
    columns = np.array(rows, np.float64).reshape(-1, 8).T
    places, pdg, status, mothers = columns[:4].astype(np.int64)
    record = Record(len(weights), places, pdg, status == 1, mothers, tuple(columns[4:]))
    return record, np.array(weights)
