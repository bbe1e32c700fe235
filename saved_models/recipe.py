"""Simulate the events of the shipped models, and train them.

    python saved_models/recipe.py FOLDER --lhe FOLDER [NAME ...]

A name is that of a sample, or of a model as in ttH.keras. It is made with all that it needs.
Finished steps are skipped and an interrupted one goes on, so repeat the command to resume.
Without names, everything is made.
"""

import os
import zlib
from argparse import ArgumentParser
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from string import ascii_lowercase
from typing import Any, NamedTuple

import awkward as ak
import numpy as np

import cpt_tf
from cpt_tf import Kind
from cpt_tf.events.columns import OPTIONAL_INPUTS
from cpt_tf.events.kinds import JETS
from cpt_tf.events.selection import preselected
from cpt_tf.simulation.decays import CHANNELS
from cpt_tf.simulation.detector import apply_detector
from cpt_tf.support import runtime
from cpt_tf.training.topologies import topology_settings

ACCEPTANCE = cpt_tf.Selection(jet_pt=20, jet_max_abs_y=4.7)
WITH_LARGE_JETS = replace(ACCEPTANCE, large_jet_pt=200)
EVERYTHING = cpt_tf.Selection(0, 0, 0, 10, large_jet_pt=0)
# Particle level, with jets soft and forward enough for a detector to start from.
LOOSE = {"jet_pt": 12, "jet_max_y": 4.9, "preselection": False}
QUICK = {"mpi": False}
DETECTED = {"detector": True, "jet_pt": 20, "jet_max_y": 4.7, "preselection": True}
DILEPTON = {"decay": "dilepton"}
# A sample's seed follows from its place, so new ones go last. No model trains on a _test sample,
# or on spins_on and spins_off.
SAMPLES = {
    "ttbar": ("ttbar", 380_000, QUICK),
    "dilepton": ("ttbar", 220_000, QUICK | DILEPTON),
    "ttbar_validation": ("ttbar", 6_000, {}),
    "lepton_jets": ("ttbar", 120_000, QUICK | {"decay": "lepton-jets"}),
    "all_hadronic": ("ttbar", 160_000, QUICK | {"decay": "all-hadronic"}),
    "ttbar_more": ("ttbar", 200_000, QUICK),
    "ttH": ("ttH", 160_000, QUICK),
    "ttH_inclusive": ("ttH", 30_000, QUICK | {"pythia": ["25:onMode = on"]}),
    "tttt_more": ("tttt_more.lhe.gz", None, QUICK),
    "tttt": ("tttt.lhe.gz", None, QUICK | {"split": "train"}),
    "ttH_validation": ("ttH", 3_000, {}),
    "tttt_validation": ("tttt.lhe.gz", 2_000, {"split": "validation"}),
    "ttbar_full": ("ttbar", 12_000, {}),
    "ttH_full": ("ttH", 12_000, {}),
    "spins_on": ("ttbar", 20_000, QUICK | DILEPTON | DETECTED),
    "spins_off": ("ttbar", 20_000, QUICK | DILEPTON | DETECTED | {"spin_correlations": False}),
    "dilepton_test": ("ttbar", 10_000, DILEPTON | DETECTED),
    "tttt_full": ("tttt_more.lhe.gz", 5_000, {}),
}
FIRST_SEED = 5001

# The samples of the detector models have large jets, and a generator that varies between them.
BOOSTED = QUICK | {"large_jet_pt": 170}
MPI, NO_SPIN = {"mpi": True}, {"spin_correlations": False}
LEPTON_JETS, HADRONIC = {"decay": "lepton-jets"}, {"decay": "all-hadronic"}
FREE, HIGGS = {"top_mass": (145, 200)}, {"higgs_decay": "bb"}
QCD_SPREAD, ZPRIME_SPREAD = {"mass": (300, 6000)}, {"mass": (500, 6000)}
CMS, ATLAS = {"large_jet_radius": 0.8}, {"large_jet_radius": 1.0}
HARD = {"pythia": ["PhaseSpace:pTHatMin = 70"]}  # more of these have four jets
# Pythia's own Z′ gives mostly left-handed tops.
RIGHT_HANDED = {"pythia": ["Zprime:vu = -0.7"]}
FILE_SIZE = 20_000
# Each family's files: the process, the events in all, and the options.
FAMILIES = {
    "sm": [
        ("ttbar", 160_000, {}),
        ("ttbar", 80_000, DILEPTON),
        ("ttbar", 80_000, LEPTON_JETS),
        ("ttbar", 120_000, HADRONIC),
        ("ttbar", 40_000, MPI | HADRONIC),
        ("ttbar", 20_000, MPI | LEPTON_JETS),
    ],
    "tail": [
        ("ttbar", 16_000, {"mass": (700, 6000)}),
        ("zprime", 12_000, CMS | {"mass": (800, 6000)}),
        ("zprime", 12_000, CMS | RIGHT_HANDED | {"mass": (800, 6000)}),
        ("ttbar", 12_000, ATLAS | {"mass": (700, 2000)}),
    ],
    "wide": [
        ("ttbar", 20_000, FREE | LEPTON_JETS),
        ("zprime", 20_000, FREE | ZPRIME_SPREAD | CMS),
        ("ttbar", 40_000, FREE | QCD_SPREAD),
        ("ttbar", 20_000, FREE | NO_SPIN),
        ("ttbar", 20_000, FREE | LEPTON_JETS | NO_SPIN),
        ("zprime", 10_000, FREE | ZPRIME_SPREAD | LEPTON_JETS),
        ("toponium", 10_000, FREE),
        ("ttbar", 12_000, FREE | LEPTON_JETS | MPI),
        ("zprime", 20_000, FREE | ZPRIME_SPREAD | CMS | RIGHT_HANDED),
        ("zprime", 10_000, FREE | ZPRIME_SPREAD | LEPTON_JETS | RIGHT_HANDED),
    ],
    "ttH_bb": [
        ("ttH", 100_000, HIGGS | LEPTON_JETS),
        ("ttH", 40_000, HIGGS),
        ("ttH", 12_000, HIGGS | LEPTON_JETS | MPI),
        ("ttH", 8_000, HIGGS | DILEPTON),
    ],
    "sm_validation": [("ttbar", 6_000, MPI), ("zprime", 600, {"mass": (800, 6000)})],
    "wide_validation": [
        ("ttbar", 2_500, FREE | LEPTON_JETS | MPI),
        ("zprime", 2_000, FREE | ZPRIME_SPREAD),
        ("ttbar", 1_500, FREE | QCD_SPREAD | NO_SPIN),
    ],
    "ttH_bb_validation": [("ttH", 2_000, HIGGS | MPI), ("ttH", 2_000, HIGGS | LEPTON_JETS | MPI)],
    "sm_test": [("ttbar", 10_000, MPI)],
    "wide_test": [
        ("ttbar", 8_000, FREE | LEPTON_JETS),
        ("zprime", 6_000, FREE | ZPRIME_SPREAD),
        ("ttbar", 4_000, FREE | QCD_SPREAD),
        ("ttbar", 2_000, FREE | NO_SPIN),
    ],
    "ttH_bb_test": [("ttH", 5_000, HIGGS | MPI)],
    # For the heads that heads.py trains.
    "sm_fresh": [("ttbar", 20_000, MPI)],
    "wjets": [("wjets", 40_000, {}), ("wjets", 100_000, HARD)],
    "zjets": [("zjets", 20_000, {}), ("zjets", 10_000, HARD)],
    "multijet": [("multijet", 20_000, {})],
}
FILES = {
    f"{family}_{row}{ascii_lowercase[place]}": (process, min(FILE_SIZE, size - done), options)
    for family, rows in FAMILIES.items()
    for row, (process, size, options) in enumerate(rows)
    for place, done in enumerate(range(0, size, FILE_SIZE))
}

# Events too sparse for an analysis are thinned. A choice by the inputs alone biases nothing.
SPARSE_SHARE, BOOSTED_JET_PT = 0.3, 200


def files_of(*families: str) -> list[str]:
    return [name for name in FILES if name.rpartition("_")[0] in families]


FIRST_PAIRS = ["ttbar", "ttbar_more", "dilepton", "lepton_jets", "all_hadronic"]
# Each mixture's samples, and the seed of its detector, if it has one.
MIXTURES = {
    **{f"first_{seed}": (FIRST_PAIRS, seed) for seed in range(1, 6)},
    "first_validation": (["ttbar_validation"], 101),
    "particles": (["ttbar", "ttH", "ttH_inclusive"], None),
    **{f"detector_{seed}": (files_of("sm", "tail"), seed) for seed in range(1, 8)},
    **{f"wide_{seed}": (files_of("wide"), seed) for seed in range(1, 9)},
    **{f"ttH_detector_{seed}": (files_of("ttH_bb"), seed) for seed in range(1, 5)},
    **{
        f"{name}_{part}": (files_of(f"{family}_{part}"), 101)
        for name, family in (("detector", "sm"), ("wide", "wide"), ("ttH_detector", "ttH_bb"))
        for part in ("validation", "test")
    },
}
COMMON = {"training.weight_decay": 0.03, "training.vary_acceptance": True}
COMMON |= {"training.keep_start": False, "training.calibrate": False}
PARTICLE_LEVEL = {"training.retag": 0.7, "model.optional_inputs": []}
ASSIGNMENT = {"loss.joint": 0.8, "loss.labels": 0.2}
WITH_JET_INPUTS = ASSIGNMENT | {"model.optional_inputs": list(OPTIONAL_INPUTS)}
WITH_ALL_INPUTS = WITH_JET_INPUTS | {"model.kinds": ["large_jets"]}
LARGE_BATCHES = {"training.batch_size": 512}
WIDE = WITH_ALL_INPUTS | {"model.mass_range": FREE["top_mass"]}
WITH_HIGGS = WITH_ALL_INPUTS | {"model": topology_settings("ttH")}


class Run(NamedTuple):
    start: str | None
    files: list[str]
    validation: str
    epochs: int
    rate: float
    settings: dict


def draws_of(mixture: str, first: int, last: int) -> list[str]:
    """The same events after the detectors of these seeds."""
    return [f"{mixture}_{seed}" for seed in range(first, last + 1)]


RUNS = {
    "start": Run(None, ["first_1"], "first_validation", 1, 4e-3, WITH_JET_INPUTS),
    "base": Run(
        "start",
        draws_of("first", 2, 5),
        "first_validation",
        3,
        3e-3,
        WITH_JET_INPUTS | LARGE_BATCHES,
    ),
    "pairs": Run("base", ["particles"], "ttH_validation", 2, 2.5e-3, PARTICLE_LEVEL),
    "ttH": Run("pairs", ["ttH_full", "ttbar_full"], "ttH_validation", 1, 2e-4, PARTICLE_LEVEL),
    "ttbar": Run("pairs", ["ttbar_full"], "ttbar_validation", 2, 2e-4, PARTICLE_LEVEL),
    "tttt": Run("base", ["tttt_more", "tttt"], "tttt_validation", 5, 3e-3, PARTICLE_LEVEL),
    "ttbar-detector": Run(
        "base",
        draws_of("detector", 1, 7),
        "detector_validation",
        1,
        9e-4,
        WITH_ALL_INPUTS | LARGE_BATCHES,
    ),
    "free-mass": Run("ttbar-detector", draws_of("wide", 1, 4), "wide_validation", 2, 1.5e-3, WIDE),
    "ttbar-wide": Run("free-mass", draws_of("wide", 5, 8), "wide_validation", 1, 8e-4, WIDE),
    "ttH-detector": Run(
        "ttbar-detector",
        draws_of("ttH_detector", 1, 4),
        "ttH_detector_validation",
        2,
        2e-3,
        WITH_HIGGS,
    ),
}


class Heads(NamedTuple):
    """The last stage of a shipped model, in which heads.py trains what says how sure it is.

    Attributes:
        samples: how many detectors each passes; at particle level, how often it is mirrored anew.
        background: for a detector model, the samples of other processes, in the same form.
        fresh: where the samples are small, another that sets the overall size of the sigmas.
    """

    samples: dict[str, int]
    steps: int
    background: dict[str, int] | None = None
    fresh: str | None = None


NO_TOPS = dict.fromkeys(files_of("wjets"), 4) | dict.fromkeys(files_of("zjets"), 3)
NO_TOPS |= {"multijet_0a": 8}
PAIRS = {"sm_fresh_0a": 5, "sm_0a": 2, "sm_1a": 1, "sm_2a": 1, "sm_3a": 2, "tail_0a": 2}
HEADS = {
    "ttbar-detector": Heads(PAIRS, 6000, NO_TOPS),
    "ttbar-wide": Heads({"wide_0a": 2, "wide_1a": 2, "wide_2a": 2, "wide_3a": 2}, 1200, NO_TOPS),
    "ttH-detector": Heads({"ttH_bb_0a": 2, "ttH_bb_2a": 4}, 1200, NO_TOPS | {"sm_0a": 1}),
    "ttH": Heads({"ttH_full": 3, "ttbar_full": 1}, 800, fresh="ttH_validation"),
    "ttbar": Heads({"ttbar_full": 3, "sm_fresh_0a": 2}, 800, fresh="ttbar_validation"),
    "tttt": Heads({"tttt": 2, "tttt_full": 4}, 800),
}
SIGNAL_STEPS = 8000
HEAD_SEED = 201  # of the first detector, which no earlier stage has met


def sample(name: str, folder: Path, lhe: Path) -> Path:
    if (output := folder / f"{name}.root").exists():
        return output
    if name in MIXTURES:
        parts, seed = MIXTURES[name]
        pieces = [mixed(sample(part, folder, lhe), seed) for part in parts]
        cpt_tf.write_events(cpt_tf.Events.concatenate(pieces), output)
    elif name in FILES:
        process, size, options = FILES[name]
        seed = zlib.crc32(name.encode())
        varied = generator(np.random.default_rng(seed))
        settings = varied["pythia"] + options.get("pythia", [])
        options = LOOSE | BOOSTED | varied | options | {"pythia": settings}
        cpt_tf.simulate(process, output, size, seed=seed, **options)
    else:
        source, size, options = SAMPLES[name]
        source = lhe / source if source.endswith(".gz") else source
        seed = FIRST_SEED + list(SAMPLES).index(name)
        cpt_tf.simulate(source, output, size, seed=seed, **LOOSE | options)
    return output


def generator(rng: np.random.Generator) -> dict:
    """The beams, the shower and the large jets' radius of one file."""
    settings = {
        "Tune:pp": rng.choice([14, 14, 21]),  # Monash, or ATLAS's A14
        "Beams:eCM": rng.choice([13000, 13600]),
        "SpaceShower:alphaSvalue": rng.uniform(0.118, 0.142),
        "TimeShower:alphaSvalue": rng.uniform(0.12, 0.145),
        "TimeShower:recoilStrategyRF": rng.choice([0, 1]),
    }
    pythia = [f"{name} = {value:g}" for name, value in settings.items()]
    return {"pythia": pythia, "large_jet_radius": float(rng.choice([0.8, 0.8, 1.0]))}


def model(name: str, folder: Path, lhe: Path) -> Path:
    if name not in HEADS:
        return trained(name, folder / f"{name}.keras", lhe)
    if not (output := folder / f"{name}.keras").exists():
        reconstruction = trained(name, folder / f"{name}_reconstruction.keras", lhe)
        runtime.load("models.storage").save_model(with_heads(name, reconstruction, lhe), output)
    return output


def trained(name: str, output: Path, lhe: Path) -> Path:
    if not output.exists():
        folder = output.parent
        run = RUNS[name]
        schedule = {"training.epochs": run.epochs, "training.learning_rate": run.rate}
        cpt_tf.train(
            [sample(file, folder, lhe) for file in run.files],
            folder / name,
            validation=sample(run.validation, folder, lhe),
            init=run.start and model(run.start, folder, lhe),
            settings=COMMON | schedule | run.settings,
            selection=ACCEPTANCE,
            resume=True,
        )
        output.hardlink_to(folder / name / "best.keras")
    return output


def with_heads(name: str, reconstruction: Path, lhe: Path) -> Any:
    runtime.start()
    import heads

    folder = reconstruction.parent
    stage = HEADS[name]
    has_detector = stage.background is not None
    model = heads.with_all_heads(cpt_tf.load_model(reconstruction), has_signal=has_detector)
    events = cpt_tf.Events.concatenate(
        [
            mixed(sample(part, folder, lhe), seed if has_detector else None)
            for part, copies in stage.samples.items()
            for seed in range(HEAD_SEED, HEAD_SEED + copies)
        ]
    )
    heads.refit_uncertainties(model, events, stage.steps)
    if stage.fresh is not None:
        heads.rescale_widths(model, mixed(sample(stage.fresh, folder, lhe), None))
    model.provenance = model.provenance.including(events)
    if has_detector:
        balanced = heads.against_backgrounds(events, backgrounds_of(stage, folder, lhe))
        heads.train_signal(model, balanced, SIGNAL_STEPS)
    return model


def backgrounds_of(stage: Heads, folder: Path, lhe: Path) -> list[cpt_tf.Events]:
    import heads

    backgrounds = []
    for part, copies in stage.background.items():
        path = sample(part, folder, lhe)
        backgrounds.append(mixed(path, HEAD_SEED)[::3])
        for seed in range(HEAD_SEED + 1, HEAD_SEED + 1 + copies):
            backgrounds.append(mixed(path, seed, heads.with_b_pair))
    backgrounds.append(
        mixed(sample(next(iter(stage.samples)), folder, lhe), 1, heads.shuffled)[::2]
    )
    return backgrounds


def mixed(path: Path, seed: int | None, change: Callable | None = None) -> cpt_tf.Events:
    """A sample after the detector of this seed. `change` acts on it before that."""
    name = path.stem
    events = cpt_tf.read_events(path, selection=EVERYTHING)
    if seed is None:
        return ACCEPTANCE.apply(events[preselected(events)])
    rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
    if change is not None:
        events = change(events, rng)
    events = apply_detector(events, WITH_LARGE_JETS, rng)
    leptons, objects = events.count(Kind.ELECTRON, Kind.MUON), events.objects
    is_full = (events.count(*JETS) + 2 * leptons >= 6) & (events.count(Kind.BJET) > 0)
    # Not by the large jets, which training hides from some events.
    is_hard = (objects["kind"] <= int(Kind.BJET)) & (objects["pt"] > BOOSTED_JET_PT)
    kept = is_full | ak.to_numpy(ak.any(is_hard, 1)) | (rng.random(len(events)) < SPARSE_SHARE)
    # Events of a pure channel must show its leptons. Those that lose theirs would otherwise be
    # more common than in nature, and a model would expect too many of them.
    kept &= leptons >= CHANNELS.get((SAMPLES | FILES)[name][2].get("decay"), 0)
    # The sample is the prior, so Pythia's rare weights above 1 are dropped.
    events = replace(events, weight=np.ones(len(events)))
    if name in FILES:  # each numbers its events from 0
        first = zlib.crc32(name.encode()) * FILE_SIZE
        events = replace(events, event_number=first + events.event_number)
    return events[kept & events.valid]


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="for the events and the runs")
    parser.add_argument("names", nargs="*")
    parser.add_argument("--lhe", type=Path, required=True, help="holds the four-top hard events")
    arguments = parser.parse_intermixed_args()
    runtime.tune_process()
    # Operations run side by side, but none is split, so no sum depends on the number of cores.
    os.environ.setdefault("TF_NUM_INTRAOP_THREADS", "1")
    for name in arguments.names or [*map("{}.keras".format, RUNS), *SAMPLES, *MIXTURES]:
        make = model if name.endswith(".keras") else sample
        make(name.removesuffix(".keras"), arguments.folder, arguments.lhe)
