"""Run a simulation's shards on workers, keep finished ones on disk, and join them."""

from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, Future
from dataclasses import asdict
from pathlib import Path

import awkward as ak
import numpy as np
from tqdm import tqdm

from cpt_tf import __version__
from cpt_tf.events.container import Events
from cpt_tf.io.writing.writers import FORMAT_VERSION, check_table_output, write_events, write_table
from cpt_tf.simulation.recipe import Recipe
from cpt_tf.simulation.shards import Shard, plan_shards
from cpt_tf.support.atomic import PathLike, atomic_output, discard
from cpt_tf.support.errors import InputError, require, warn
from cpt_tf.support.scratch import is_vacant
from cpt_tf.support.stamps import as_stored, file_digest, read_stamp, write_stamp
from cpt_tf.support.workers import start_workers


def simulate(
    source: PathLike,
    output: PathLike,
    events: int | None = None,
    *,
    seed: int = 1,
    mpi: bool = True,
    showers: int = 1,
    split: str = "all",
    preselection: bool = True,
    detector: bool = False,
    resonance: int = 6,
    pythia: Sequence[str] = (),
    decay: str | None = None,
    spin_correlations: bool | None = None,
    jet_pt: float | None = None,
    jet_max_y: float | None = None,
    mass: float | Sequence[float] | None = None,
    top_mass: float | Sequence[float] | None = None,
    higgs_decay: str | None = None,
    large_jet_pt: float | None = None,
    large_jet_radius: float = 0.8,
    jobs: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
) -> int:
    """Simulate events, write them in the plain layout, and return how many there are.

    The result depends on the seed but not on the workers. Finished shards wait in
    `<output>.parts`, so the same call continues after a kill.

    Args:
        source: `ttH`, `ttbar`, `zprime` or `toponium`; the background `wjets`, `zjets` or
            `multijet`; an LHE or HepMC file; or with `detector` an earlier output.
        events: how many to write, after the preselection. By default, all of a file.
        mpi: multi-parton interactions. Without them Pythia is over three times as quick.
        showers: how often to decay and shower each LHE event. Copies share an event number.
        split: shower only the `train`, `validation` or `test` part of an LHE file.
        detector: apply the parametrised detector response.
        resonance: the PDG code of the particle to keep as truth.
        pythia: further Pythia settings, such as `"Beams:eCM = 13600"`.
        decay: `dilepton`, `lepton-jets` or `all-hadronic`, all without taus. By default, any.
        spin_correlations: the tops' spins in `ttbar` and `zprime`. By default, on.
        jet_pt, jet_max_y: the jets to keep. By default 25 GeV and 2.5, as in the paper, or with
            `detector` 20 GeV and 4.7.
        mass: of `zprime`, in GeV; by default 2000. With two, m(tt) is spread between them, evenly
            in its logarithm, for `zprime` or `ttbar`.
        top_mass: by default 173 GeV. With two, it is spread evenly between them.
        higgs_decay: `photons`, the default, or `bb`.
        large_jet_pt: also keep large-radius jets, from this pT. By default only `zprime` has
            them, from 200 GeV.
        large_jet_radius: 0.8 as in CMS, or 1.0 as in ATLAS.
        jobs: worker processes. By default, one a core.
        scheduler: a Dask scheduler's address, to run the shards on its workers.
    """
    recipe = Recipe(
        source=str(source),
        events=events,
        seed=seed,
        mpi=mpi,
        showers=showers,
        split=split,
        preselection=preselection,
        detector=detector,
        resonance=resonance,
        pythia=(pythia,) if isinstance(pythia, str) else tuple(pythia),
        decay=decay,
        spin_correlations=spin_correlations,
        jet_pt=jet_pt,
        jet_max_y=jet_max_y,
        mass=_as_range(mass),
        top_mass=_as_range(top_mass),
        higgs_decay=higgs_decay,
        large_jet_pt=large_jet_pt,
        large_jet_radius=large_jet_radius,
    )
    shards = plan_shards(recipe)
    require("fastjet", "simulate")
    check_table_output(output, overwrite)
    parts = _open_parts(Path(f"{output}.parts"), recipe)
    written = 0

    def chunks(pieces: Iterator[Events]) -> Iterator[dict[str, ak.Array]]:
        nonlocal written
        with tqdm(total=events, unit=" events", smoothing=0.1, disable=None) as bar:
            for piece in pieces:
                if events:
                    piece = piece[: events - written]
                written += len(piece)
                bar.update(len(piece))
                yield piece.to_arrays()
                if written == events:
                    return
        if not written:
            discard(parts)  # its shards are all empty, and would stand in the way of other settings
            raise InputError(f"No event of {source} is left. Try --no-preselection.")

    try:
        with start_workers(jobs, scheduler) as (pool, window):
            pieces = _run_in_order(shards, seed, parts, pool, window)
            metadata = {"recipe": asdict(recipe) | {"source": Path(source).name}}
            write_table(output, "events", chunks(pieces), metadata=metadata, overwrite=overwrite)
        discard(parts)
    finally:
        if parts.is_dir() and not any(parts.glob("*.root")):
            discard(parts)
    if events and written < events:
        warn(f"{source} gave only {written:,} events. --showers makes more from an LHE file.")
    return written


def _as_range(mass: float | Sequence[float] | None) -> tuple[float, ...] | None:
    return None if mass is None else tuple(map(float, np.atleast_1d(mass)))


def _open_parts(parts: Path, recipe: Recipe) -> Path:
    """Make the folder for finished shards, or check that it is from this very recipe."""
    stamp = {"format_version": FORMAT_VERSION, "cpt_tf_version": __version__, **asdict(recipe)}
    if not recipe.is_process:
        stamp["source"] = file_digest(Path(recipe.source))
    path = parts / "recipe.json"
    if is_vacant(parts):
        with atomic_output(parts) as draft:
            write_stamp(draft / path.name, stamp)
    elif not path.is_file() or read_stamp(path, FORMAT_VERSION) != as_stored(stamp):
        raise InputError(
            f"{parts} holds an unfinished simulation with other settings or another source. "
            "Repeat that command to finish it, delete the folder, or choose another output."
        )
    return parts


def _run_in_order(
    shards: Iterator[Shard], seed: int, parts: Path, pool: Executor, window: int
) -> Iterator[Events]:
    """Each shard's events, with up to `window` further shards under way. Stored ones are read."""
    pending: deque[tuple[Path, Future[Events] | None]] = deque()
    for index, shard in enumerate(shards):
        path = parts / f"{index:06d}.root"
        rng = np.random.default_rng([seed, index])
        pending.append((path, None if path.exists() else pool.submit(shard, rng)))
        if len(pending) > window:
            yield _collect(*pending.popleft())
    while pending:
        yield _collect(*pending.popleft())


def _collect(path: Path, future: Future[Events] | None) -> Events:
    """Wait for a shard and store it. Without a future, an earlier run has stored it."""
    if future is not None:
        events = future.result()
        write_events(events, path)
        return events
    import uproot

    with uproot.open({path: "events"}) as tree:
        return Events.from_arrays(tree.arrays())
