"""A simulation as a sequence of shards, each seeded by its index and so alike on any worker."""

import itertools
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import awkward as ak
import numpy as np

from cpt_tf.events.container import Events, part_of
from cpt_tf.events.pdg import TOP
from cpt_tf.events.selection import preselected
from cpt_tf.io.containers import open_file
from cpt_tf.io.reading.inputs import iterate_events
from cpt_tf.simulation import hepmc, lhe
from cpt_tf.simulation.decays import decay_hook, open_channels
from cpt_tf.simulation.detector import apply_detector
from cpt_tf.simulation.header import Header
from cpt_tf.simulation.processes import (
    BACKGROUNDS,
    BEAMS,
    HIGGS_DECAYS,
    MASSES,
    PAIRS,
    PROCESSES,
    WITH_SPINS,
    draw_masses,
)
from cpt_tf.simulation.pythia import next_batch, spread_batch, start_pythia
from cpt_tf.simulation.recipe import Recipe
from cpt_tf.simulation.record import Record
from cpt_tf.simulation.truth import build_events
from cpt_tf.support.errors import InputError, warn

BATCH = 250
# Such events are small and quick, so the fixed cost of each batch would show.
BATCH_WITHOUT_MPI = 1000
# A process is given up if none of its events is left after so many batches.
MOST_EMPTY_BATCHES = 20
MPI = "MultipartonInteractions"
Shard = Callable[[np.random.Generator], Events]


def plan_shards(recipe: Recipe) -> Iterator[Shard]:
    """The shards of a simulation, in order. Each takes a random generator and gives its events."""
    path = Path(recipe.source)
    if recipe.is_process:
        return _process_shards(recipe)
    if recipe.is_lhe:
        header = lhe.read_header(path)
        for doubt in header.doubts:
            warn(f"{path}: {doubt}")
        return _lhe_shards(recipe, path, header)
    if recipe.is_hepmc:
        texts = hepmc.read_texts(path, BATCH)
        return (partial(_convert_hepmc, recipe, first, text) for first, text in texts)
    _check_stored_events(recipe, path)
    return (partial(_finish, recipe, events) for events in iterate_events(path))


def _check_stored_events(recipe: Recipe, path: Path) -> None:
    """Refuse an earlier output if its own recipe shows that it cannot serve this one."""
    with open_file(path) as file:
        earlier = file.stamp.get("recipe", {})
    if not earlier:
        return
    if earlier.get("detector"):
        raise InputError(f"{path} already has a detector response. Give particle-level events.")
    if recipe.large_jet_pt and not earlier.get("large_jet_pt") and earlier["source"] != "zprime":
        raise InputError(f"{path} has no large jets. Simulate it again with --large-jet-pt.")


def _process_shards(recipe: Recipe) -> Iterator[Shard]:
    total = recipe.events or 0
    for first in range(0, total, recipe.shard_size):
        yield partial(_generate, recipe, first, min(recipe.shard_size, total - first))


def _lhe_shards(recipe: Recipe, path: Path, header: Header) -> Iterator[Shard]:
    init = lhe.read_init(path)
    for _ in range(recipe.showers):
        events = (
            event
            for event in lhe.read_hard_events(path)
            if recipe.split in ("all", part_of(event.number))
        )
        while chunk := list(itertools.islice(events, recipe.shard_size)):
            yield partial(_shower, recipe, header, init, chunk)


def _generate(recipe: Recipe, first: int, size: int, rng: np.random.Generator) -> Events:
    """Make `size` events of one of Pythia's own processes, numbered from `first`."""
    settings = [BEAMS, *MASSES, *HIGGS_DECAYS[recipe.higgs_decay or "photons"]]
    settings += PROCESSES[recipe.source]
    if recipe.decay and recipe.source in PAIRS:
        settings += open_channels(recipe.decay)
    has_spins = recipe.source in WITH_SPINS and recipe.spin_correlations is not False
    hook = None
    if has_spins or recipe.decay:
        hook = decay_hook(recipe.decay, spins_of=recipe.source if has_spins else None, rng=rng)

    def draw_settings() -> list[str]:
        return [*draw_masses(recipe.source, recipe.top_mass, recipe.mass, rng), *recipe.pythia]

    pieces: list[Events] = []
    largest_batch = BATCH if recipe.mpi else BATCH_WITHOUT_MPI
    with tempfile.TemporaryDirectory() as folder:
        if recipe.has_spread:  # setting up these interactions would slow every new start
            settings += [f"{MPI}:reuseInit = 3", f"{MPI}:initFile = {Path(folder, 'mpi')}"]
        pythia = start_pythia([*settings, *draw_settings()], mpi=recipe.mpi, rng=rng, hook=hook)
        if hook is not None:
            hook.settings = pythia.settings
        while (missing := size - sum(map(len, pieces))) > 0:
            if recipe.has_spread:
                count = min(largest_batch, missing)
                batch = spread_batch(pythia, count, recipe.events_per_mass, draw_settings, rng)
            else:
                with_spares = missing * 5 // 4 + 10  # for those that the preselection drops
                batch = next_batch(pythia, min(largest_batch, with_spares))
            if batch is None or (missing == size and len(pieces) == MOST_EMPTY_BATCHES):
                raise InputError(f"No {recipe.source} event comes out. Check the Pythia settings.")
            numbers = np.arange(batch.record.size)
            pieces.append(_build(recipe, batch.record, rng, numbers, batch.weights))
    return replace(Events.concatenate(pieces)[:size], event_number=first + np.arange(size))


def _shower(
    recipe: Recipe,
    header: Header,
    init: list[str],
    hard: list[lhe.HardEvent],
    rng: np.random.Generator,
) -> Events:
    """Decay and shower some events of a Les Houches file."""
    numbers = np.array([event.number for event in hard])
    weights = np.array([event.weight for event in hard])
    pieces = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "chunk.lhe")
        lhe.write_chunk(path, header.slha, init, hard)
        settings = ["Beams:frameType = 4", f"Beams:LHEF = {path}", *header.settings]
        settings += ["SLHA:allowUserOverride = on"] if header.slha else MASSES
        if recipe.higgs_decay or not header.decays_higgs:
            settings += HIGGS_DECAYS[recipe.higgs_decay or "photons"]
        pythia = start_pythia([*settings, *recipe.pythia], mpi=recipe.mpi, rng=rng)
        for done in range(0, len(hard), BATCH):
            batch = next_batch(pythia, min(BATCH, len(hard) - done))
            if batch is not None:
                indices = np.rint(batch.weights).astype(int) - 1  # see `lhe.write_chunk`
                pieces.append(_build(recipe, batch.record, rng, numbers[indices], weights[indices]))
    if not pieces:
        raise InputError(
            f"Pythia could shower no event of {recipe.source}. Check its colour flow, and that an "
            "<slha> header describes every new particle."
        )
    return Events.concatenate(pieces)


def _convert_hepmc(recipe: Recipe, first: int, text: str, rng: np.random.Generator) -> Events:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "chunk.hepmc")
        path.write_text(text)
        record, weights = hepmc.read_record(path)
    if record.size != text.count("\nE "):
        raise InputError(f"{recipe.source}: event {first + record.size} is damaged. Copy it again.")
    return _build(recipe, record, rng, first + np.arange(record.size), weights)


def _build(
    recipe: Recipe, record: Record, rng: np.random.Generator, number: np.ndarray, weight: np.ndarray
) -> Events:
    """The finished events of a record, with these event numbers and weights."""
    events = build_events(
        record,
        recipe.particle_cuts,
        rng,
        resonance=recipe.resonance,
        large_jet_radius=recipe.large_jet_radius,
        bosons=recipe.resonance == TOP and recipe.source not in PAIRS,
    )
    if recipe.source not in BACKGROUNDS and not ak.any(ak.num(events.truth)):
        raise InputError(
            f"{recipe.source} has no particle with PDG code {recipe.resonance}, so there is no "
            "truth to keep. Give events with tops, or name another particle with --resonance."
        )
    return _finish(recipe, replace(events, event_number=number, weight=weight), rng)


def _finish(recipe: Recipe, events: Events, rng: np.random.Generator) -> Events:
    """Apply the detector response and the preselection, if they are asked for."""
    if recipe.detector:
        events = apply_detector(events, recipe.cuts, rng)
    return events[preselected(events)] if recipe.preselection else events
