"""Event records from HepMC 2 and 3 files, which are already showered."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cpt_tf.events.generators import is_decaying_hadron
from cpt_tf.events.pdg import BOSONS, GLUON, TAU, TOP
from cpt_tf.simulation.lhe import open_text
from cpt_tf.simulation.record import Record
from cpt_tf.support.errors import InputError, require, warn

if TYPE_CHECKING:
    from pyhepmc import GenParticle, GenVertex

FINAL_STATUS = 1
# Far more generations than a record has. Some generators' links go round in a circle.
MAX_GENERATIONS = 500


def read_texts(path: Path, size: int) -> Iterator[tuple[int, str]]:
    """The file as small whole files of `size` events, each with its first event's index."""
    header: list[str] = []
    body: list[str] = []
    count = 0
    ended = False
    with open_text(path) as file:
        for line in file:
            if line.startswith("E "):
                if count == 1:
                    _warn_of_unshowered_tops(path, "".join(header + body))
                if count and count % size == 0:
                    yield count - size, "".join(header + body)
                    body = []
                count += 1
                ended = False
            ended |= "END_EVENT_LISTING" in line
            if ended:
                continue
            if count:
                body.append(line)
            else:
                header.append(line)
    if not count or not ended:
        raise InputError(f"{path} is not a whole HepMC 2 or 3 text file. Write or copy it again.")
    if count == 1:
        _warn_of_unshowered_tops(path, "".join(header + body))
    first_of_last = (count - 1) // size * size
    yield first_of_last, "".join(header + body)


def read_record(path: Path) -> tuple[Record, np.ndarray]:
    """The events of a file, and their nominal weights."""
    pyhepmc = require("pyhepmc", "simulate")
    rows: list[tuple[float, ...]] = []
    weights = []
    with pyhepmc.open(str(path)) as file:
        for index, event in enumerate(file):
            event.set_units(pyhepmc.Units.GEV, pyhepmc.Units.MM)
            weights.append(event.weights[0] if len(event.weights) else 1.0)
            start = len(rows)
            for particle in event.particles:
                mothers = particle.parents
                # Within an event, the particles' ids count from 1.
                mother = start + _main_mother(particle, mothers).id - 1 if mothers else -1
                rows.append((index, particle.pid, particle.status, mother, *particle.momentum))
    events, pdg, status, mother, *momentum = np.array(rows, np.float64).reshape(-1, 8).T
    record = Record(
        size=len(weights),
        event=events.astype(np.int64),
        pdg=pdg.astype(np.int64),
        final=status == FINAL_STATUS,
        mother=mother.astype(np.int64),
        momentum=tuple(momentum),
    )
    return _bypassed(record, _virtual_particles(record)), np.array(weights)


def _main_mother(particle: GenParticle, mothers: list[GenParticle]) -> GenParticle:
    """HepMC does not order mothers. A copy's original counts, and of several the nearest."""
    alike = [mother for mother in mothers if mother.pid == particle.pid]
    if len(alike) > 1 and abs(particle.pid) != GLUON:
        return min(alike, key=lambda mother: (mother.momentum - particle.momentum).length2())
    return alike[0] if alike else mothers[0]


def _virtual_particles(record: Record) -> np.ndarray:
    """The tops and bosons that Herwig and others list only as lines of a Feynman diagram."""
    px, py, pz, energy = record.momentum
    is_top = record.species == TOP
    is_boson = np.isin(record.species, BOSONS)
    is_virtual = (is_top | is_boson) & (energy**2 < px**2 + py**2 + pz**2)
    bosons = np.flatnonzero(is_boson)
    is_virtual[bosons[_descends_from_slow_decay(record, bosons)]] = True
    # As in t* → t H, where the boson is no product of a top's decay.
    emitters = np.intersect1d(record.mother[is_top], record.mother[is_boson])
    emitters = emitters[emitters >= 0]
    is_virtual[emitters[is_top[emitters]]] = True
    return is_virtual


def _descends_from_slow_decay(record: Record, index: np.ndarray) -> np.ndarray:
    """Whether a hadron or a tau is among each particle's ancestors."""
    is_slow = is_decaying_hadron(record.pdg) | (record.species == TAU)
    descends = np.zeros(len(index), bool)
    for _ in range(MAX_GENERATIONS):
        index = np.where(index >= 0, record.mother[index], -1)
        descends |= (index >= 0) & is_slow[index]
    return descends


def _bypassed(record: Record, is_virtual: np.ndarray) -> Record:
    """Virtual particles lose their code and their links, and their children go to their mother."""
    mother = record.mother
    for _ in range(MAX_GENERATIONS):
        is_passing = (mother >= 0) & is_virtual[mother]
        if not is_passing.any():
            break
        mother = np.where(is_passing, record.mother[mother], mother)
    return replace(
        record, pdg=np.where(is_virtual, 0, record.pdg), mother=np.where(is_virtual, -1, mother)
    )


def _warn_of_unshowered_tops(path: Path, first_event: str) -> None:
    pyhepmc = require("pyhepmc", "simulate")
    with tempfile.TemporaryDirectory() as folder:
        excerpt = Path(folder, "first.hepmc")
        excerpt.write_text(first_event)
        with pyhepmc.open(str(excerpt)) as file:
            is_unshowered = any(_decays_before_shower(p) for event in file for p in event.particles)
    if is_unshowered:
        warn(
            f"{path}: Its tops decay before the shower, as Sherpa lists them. So the true tops and "
            "their daughters lack the shower's recoil: the true pT(tt) is too small, or 0, and "
            "fewer jets are matched. Do not train on them, or judge a resolution by them."
        )


def _decays_before_shower(particle: GenParticle) -> bool:
    """Whether it is a top whose quark enters a vertex with others, and partons come out."""
    if abs(particle.pid) != TOP:
        return False
    vertices = (child.end_vertex for child in particle.children if abs(child.pid) < TOP)
    return any(_is_shower(vertex) for vertex in vertices if vertex is not None)


def _is_shower(vertex: GenVertex) -> bool:
    outgoing = [particle.pid for particle in vertex.particles_out]
    has_partons = any(abs(code) < TOP or code == GLUON for code in outgoing)
    has_hadrons = any(is_decaying_hadron(code) for code in outgoing)
    return len(vertex.particles_in) > 2 and has_partons and not has_hadrons
