"""How models find the Higgs boson, and how well they tell classes apart.

    python benchmarks/bosons.py PART ... --shared FOLDER --work FOLDER [-m MODEL] [--split PART]

    higgs       the Higgs boson's jets and pT in regimes/ttH_bb.root
    spanet      the shares right in public/spanet_ttH_semilep.h5, on all its events
    ttbb        the AUC of regimes/ttH_bb.root against ttbb.root
    toponium    the AUC of regimes/toponium.root against continuum.root
    cp          the AUC of CP-odd against CP-even ttH, simulated from lhe/, beside that of the
                paper's two observables on the same events

The model is `ttbar-detector` for toponium. For the rest it is `ttH-detector`.
Each AUC is of classes learnt from it in 4 epochs with the default settings. Runs and simulations
stay in the work folder, and resume.
Choose on the validation split, and quote the test split. Events are selected, and quarks matched,
with jets from 25 GeV within 2.5; the model sees all that it accepts. Widths are the full range
from 16 to 84%.
"""

from argparse import ArgumentParser
from pathlib import Path

import numpy as np

import cpt_tf
from common import row
from cpt_tf.evaluation.tables import format_measurement
from cpt_tf.events.container import part_of
from cpt_tf.events.kinematics import COORDINATES, total
from cpt_tf.events.resonances import ResonanceComparison
from cpt_tf.events.topology import HIGGS
from cpt_tf.models.storage import weights_digest
from regimes import auc, measured, width
from rivals import PAPER, passing

# Leptons, and the least jets and tagged jets.
ONE_LEPTON, DILEPTON = (1, 5, 3), (2, 2, 1)
EPOCHS, CP_SEED = 4, 4201


def selected(model, path, cuts, split):
    """The events with the selection's objects, and with the model's."""
    events, seen = (cpt_tf.read_events(path, selection=s) for s in (PAPER, model.selection))
    rows = seen.valid & ((part_of(seen.event_number) == split) | (split == "all"))
    rows &= passing(events, *cuts) if cuts else True
    if model.has_seen(seen[rows]):
        raise SystemExit(f"The model was trained on the {split} events of {path}.")
    return events[rows], seen[rows]


def predicted(model, events):
    return model.predict_columns(events, eager=len(events) < 10_000)


def with_classes(name, files, options):
    if options.split == "all":
        raise SystemExit("The classes are learnt from these files. Score a split of them.")
    run = options.work / f"{next(iter(files))}_{weights_digest(cpt_tf.load_model(name))[:8]}"
    settings = {"training.epochs": EPOCHS}
    return cpt_tf.train(cpt_tf.Classes(files), run, init=name, settings=settings, resume=True)


def separation(name, files, cuts, options):
    """The model, its columns for the second class and the first, and the AUC."""
    model, (signal, background) = with_classes(name, files, options), files
    samples = (selected(model, files[k], cuts, options.split)[1] for k in (background, signal))
    found = [predicted(model, events) for events in samples]
    return model, found, measured(auc, *(c[f"class_probability_{signal}"] for c in found))


def higgs(name, options):
    model, path = cpt_tf.load_model(name), options.shared / "regimes/ttH_bb.root"
    events, seen = selected(model, path, ONE_LEPTON, options.split)
    own = ResonanceComparison.of(HIGGS, events, predicted(model, seen))
    right = own.found[np.isfinite(own.found)]
    yield "The Higgs boson's two jets right, where both exist", measured(np.mean, right)
    yield "Width of its pT over the true one", measured(width, own.errors[own.paired][:, 0])


def spanet(name, options):
    path = options.shared / "public/spanet_ttH_semilep.h5"
    metrics = cpt_tf.evaluate(path, name, split="all")
    [channel] = metrics["decays"].values()
    shares = {"higgs": metrics["tasks"]["higgs"]["daughters_right"], **channel["shares"]}
    for label, share in shares.items():
        yield f"SPANet's ttH: {label}", f"{format_measurement(share)} ({share['count']:,})"


def ttbb(name, options):
    folder = options.shared / "regimes"
    files = {"ttH": folder / "ttH_bb.root", "ttbb": folder / "ttbb.root"}
    yield "AUC, ttH against ttbb", separation(name, files, ONE_LEPTON, options)[2]


def toponium(name, options):
    files = {k: options.shared / f"regimes/{k}.root" for k in ("toponium", "continuum")}
    _, found, area = separation(name, files, DILEPTON, options)
    yield "AUC, toponium against the continuum", area
    yield "… of m(tt) alone", measured(auc, *(-columns["ttbar_mass"] for columns in found))


def observables(columns):
    """|Δy| of the tops and ln m(ttH), both as reconstructed."""
    momenta = {k: np.hstack([columns[f"top_{k}"], columns[f"higgs_{k}"]]) for k in COORDINATES}
    mass = total(momenta)["mass"]
    return np.stack([np.ptp(columns["top_y"], axis=1), np.log(mass)], -1)


def cp(name, options):
    from sklearn.ensemble import HistGradientBoostingClassifier

    files = {k: options.work / f"cp_{k}_{options.cp_events}.root" for k in ("odd", "even")}
    for path, source in zip(files.values(), ("ttH_cpodd", "ttH"), strict=True):
        if not path.exists():
            how = {"detector": True, "higgs_decay": "bb", "mpi": False, "jobs": options.threads}
            source = options.shared / f"lhe/{source}.lhe.gz"
            cpt_tf.simulate(source, path, options.cp_events, seed=CP_SEED, **how)
    model, found, area = separation(name, files, None, options)
    yield "AUC, CP-odd against CP-even", area
    scored = [observables(columns) for columns in found]
    for place, label in enumerate(("\\|Δy\\| of the tops", "m(ttH)")):
        yield f"… of {label} alone", measured(auc, *(x[:, place] for x in scored))
    training = (cpt_tf.read_events(files[k]).split()[0] for k in ("even", "odd"))
    even, odd = (observables(predicted(model, events[events.valid])) for events in training)
    trees = HistGradientBoostingClassifier(max_depth=3, random_state=0)
    trees.fit(np.vstack([even, odd]), np.repeat([0, 1], [len(even), len(odd)]))
    yield "… of both, by boosted trees", measured(auc, *map(trees.decision_function, scored))


PARTS = {part.__name__: part for part in (higgs, spanet, ttbb, toponium, cp)}

if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=PARTS)
    parser.add_argument("--shared", type=Path, required=True)
    parser.add_argument("--work", type=Path, required=True)
    parser.add_argument("--model", "-m", action="append")
    parser.add_argument("--split", default="validation", choices=["validation", "test", "all"])
    parser.add_argument("--cp-events", type=int, default=8_000, help="of each kind")
    parser.add_argument("--threads", type=int)
    options = parser.parse_args()
    if options.threads:
        cpt_tf.runtime.limit_threads(options.threads)
    cpt_tf.runtime.tune_process()
    options.work.mkdir(parents=True, exist_ok=True)
    for part in options.parts:
        for name in options.model or ["ttbar-detector" if part == "toponium" else "ttH-detector"]:
            for label, figure in PARTS[part](name, options):
                row(label, name, options.split if part != "spanet" else "all", figure)
