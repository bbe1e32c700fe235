"""What a model gains from the jets' charm scores, quark scores and charges, alone and together.

    python benchmarks/jet_inputs.py SHARED [--model NAME] [--split PART]

It runs on herwig/, with the selections of rivals.py, and on CMS's public/nanoaod_v12_ttbar.root.
The Herwig files have no charm tagger, so their score is made from `Jet.Flavor`. Every row is of the
same events, and the error of a gain is that of the paired difference.
"""

from argparse import ArgumentParser
from dataclasses import replace
from pathlib import Path
from statistics import NormalDist

import awkward as ak
import numpy as np
import uproot

import cpt_tf
from common import row
from cpt_tf import Kind
from cpt_tf.evaluation.decays import DecayComparison
from cpt_tf.events.columns import JET_INPUTS
from cpt_tf.events.container import part_of
from rivals import CUTS, PAPER, passing

CHARM, CHARM_AUC = 4, 0.86
REPLICAS = 200
CHOICES = {"none": (), **{name: (name,) for name in JET_INPUTS}, "all": JET_INPUTS}


def with_charm_score(events, path):
    """The logistic function of a unit normal, which is shifted for charm jets alone."""
    with uproot.open(path) as file:
        flavours = file["Delphes"]["Jet.Flavor"].array()
    objects = events.objects
    is_jet = objects["kind"] <= int(Kind.BJET)
    is_charm = ak.fill_none(flavours[ak.mask(objects["index"], is_jet)] == CHARM, False)
    noise = ak.unflatten(np.random.default_rng(0).normal(size=events.counts.sum()), events.counts)
    logit = noise + 2**0.5 * NormalDist().inv_cdf(CHARM_AUC) * is_charm
    is_tracked = is_jet & (abs(objects["y"]) <= PAPER.max_abs_y)
    score = ak.values_astype(is_tracked / (1 + np.exp(-logit)), np.float32)
    return replace(events, objects=ak.with_field(objects, score, "charm_score"))


def with_only(events, names):
    kept = [name for name in events.objects.fields if name in names or name not in JET_INPUTS]
    return replace(events, objects=events.objects[kept])


def percent(values, counted):
    return 100 * values[counted].mean()


def figures(decays, rows):
    """Of the events at the indices `rows`."""
    found, complete, sign = decays.found[rows], decays.complete[rows], decays.sign[rows]
    true, predicted = decays.true, decays.predicted
    mass_errors = (predicted["ttbar_mass"] - true["ttbar_mass"])[rows]
    return {
        "Both tops right (%)": percent(found.all(1), complete.all(1)),
        "Down-type jet (%)": percent(decays.ordered[rows], found & decays.hadronic[rows]),
        "Correlation in cos φ": np.corrcoef(true["cos_phi"][rows], predicted["cos_phi"][rows])[
            0, 1
        ],
        "Signs right (%)": percent(sign, np.isfinite(sign)),
        "… where both tops are right": percent(sign, np.isfinite(sign) & found.all(1)[:, None]),
        "Width of m(tt) (GeV)": np.diff(np.quantile(mass_errors, [0.16, 0.84]))[0],
    }


def report(title, model, matched, seen):
    """`matched` are the events with the cuts at which quarks are matched to jets."""
    rng = np.random.default_rng(0)
    samples = [np.arange(len(seen)), *rng.integers(len(seen), size=(REPLICAS, len(seen)))]
    without = None
    for label, names in CHOICES.items():
        if not set(names) & set(seen.objects.fields) and names:
            continue
        columns = model.predict_columns(with_only(seen, names), warn=False)
        decays = DecayComparison.of(matched, columns)
        by_sample = [figures(decays, rows) for rows in samples]
        values = np.array([list(own.values()) for own in by_sample])
        if without is None:
            without = values
            print(f"{title}: {len(seen):,} events, {decays.complete.all(1).sum():,} with all jets")
            row("Inputs", *by_sample[0])
        row(label, *map(with_error, values.T))
        if names:
            row("… gain", *map(with_error, (values - without).T))
        stated, right = columns["top_sign_probability"].mean(), np.nanmean(decays.sign)
        print(f"  the signs' mean probability is {stated:.3f}, and {right:.3f} are right")


def with_error(values):
    """The first of `values`, with the spread of the others."""
    return f"{values[0]:.3f} ± {np.nanstd(values[1:]):.3f}"


def herwig(model, path, split):
    matched = cpt_tf.read_events(path, selection=PAPER)
    seen = with_charm_score(cpt_tf.read_events(path, selection=model.selection), path)
    rows = seen.valid & passing(matched, *CUTS[path.stem])
    if split != "all":
        rows &= part_of(seen.event_number) == split
    report(path.name, model, matched[rows], seen[rows])


def nanoaod(model, path):
    events = cpt_tf.read_events(path, selection=model.selection)
    events = events[events.labelled]
    report(path.name, model, events, events)


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path)
    parser.add_argument("--model", default="ttbar-detector")
    parser.add_argument("--split", default="all")
    options = parser.parse_args()
    model = cpt_tf.load_model(options.model)
    for channel in ("lepton_jets", "all_hadronic"):
        herwig(model, options.shared / f"herwig/{channel}.root", options.split)
    nanoaod(model, options.shared / "public/nanoaod_v12_ttbar.root")
