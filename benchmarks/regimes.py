"""How models do on boosted tops and on other top masses. Each gets a column.

    python benchmarks/regimes.py [--regimes FOLDER] [--wide FILE] [--standard FILE] -m MODEL ...

FOLDER has Delphes files of a Z′ of 1, 2 and 4 TeV, and of tops of 168 and 178 GeV. The files are
the recipe's `wide_test` and `detector_test`. Widths are the full range from 16 to 84%.
"""

from argparse import ArgumentParser
from itertools import pairwise
from pathlib import Path

import numpy as np

import cpt_tf
from common import row
from cpt_tf import Kind
from cpt_tf.evaluation.comparison import compare
from cpt_tf.evaluation.decay_metrics import measure_decays
from cpt_tf.evaluation.tables import format_measurement
from cpt_tf.events.classes import area_under_curve
from cpt_tf.events.container import part_of
from cpt_tf.events.kinds import HADRONIC, JETS, LEPTONS, TAU
from cpt_tf.events.kinematics import COORDINATES, wrap
from cpt_tf.events.resolution import VARIABLES, pair_by_delta_r

CUTS = cpt_tf.Selection(jet_pt=20, jet_max_abs_y=4.7, large_jet_pt=200)
BOOSTED = cpt_tf.Selection(large_jet_pt=350)
PAIR_MASSES, TOP_MASSES = (250, 450, 800, 1500, 3000, 6500), (145, 156, 167, 178, 189, 200)
REPLICAS, DRAWS = 200, 50


def measured(statistic, *samples):
    """With its bootstrap error and the events' number. Each sample has a row for each event."""
    if min(map(len, samples)) < 2:
        return "too few events"
    rng = np.random.default_rng(0)
    replicas = [
        statistic(*(sample[rng.integers(len(sample), size=len(sample))] for sample in samples))
        for _ in range(REPLICAS)
    ]
    counts = " and ".join(f"{len(sample):,}" for sample in samples)
    return f"{statistic(*samples):.3f} ± {np.std(replicas):.3f} ({counts})"


def width(values):
    return np.ptp(np.quantile(values, [0.16, 0.84]))


def auc(lower, higher):
    scores = np.concatenate([lower, higher])
    return area_under_curve(scores, np.arange(len(scores)) >= len(lower), np.ones(len(scores)))


def is_within(draws, true):
    low, high = np.quantile(draws, [0.16, 0.84], axis=1, method="weibull")
    return (low <= true) & (true <= high)


def read(path, split="all"):
    events = cpt_tf.read_events(path, selection=CUTS)
    return events[events.labelled & ((part_of(events.event_number) == split) | (split == "all"))]


def is_channel(events, leptons):
    """By the true decays, and with as many leptons found."""
    decay = events.truth["decay"].to_numpy()
    is_true = ((decay != HADRONIC).sum(1) == leptons) & (decay != TAU).all(1)
    return is_true & ((events.count(*LEPTONS) == leptons) | (leptons == 0))


def lepton_jets(events):
    hard = cpt_tf.Selection().apply(events)
    return events[is_channel(events, 1) & (hard.count(*JETS) >= 4) & (hard.count(Kind.BJET) >= 1)]


def true_pair_mass(events):
    return cpt_tf.pair_observables(events)["ttbar_mass"]


def resonances(model, folder, split):
    for mass in (1000, 2000, 4000):
        events = read(folder / f"zprime_{mass}.root", split)
        is_boosted = BOOSTED.apply(events).count(Kind.LARGE_JET) >= 2
        channels = {
            "all-hadronic with two large jets": is_channel(events, 0) & is_boosted,
            "lepton + jets with its lepton": is_channel(events, 1),
        }
        for channel, rows in channels.items():
            columns = model.predict_columns(events[rows], samples=DRAWS)
            true, name = true_pair_mass(events[rows]), f"Z′ of {mass / 1000:g} TeV, {channel}"
            ratio = columns["ttbar_mass"] / true
            yield f"{name}: width of m(tt) over the true one", measured(width, ratio)
            yield f"{name}: its median", measured(np.median, ratio)
            inside = is_within(columns["sample_ttbar_mass"], true)
            yield f"{name}: inside the draws' 68%", measured(np.mean, inside)


def other_masses(model, folder, split):
    masses, label = (168, 178), "Lepton + jets: share of a change in the top mass that"
    samples = [lepton_jets(read(folder / f"mass_{mass}.root", split)) for mass in masses]
    found = [model.predict_columns(events) for events in samples]

    def followed(light, heavy):
        return (np.median(heavy) - np.median(light)) / np.ptp(masses)

    yield f"{label} `top_mass` follows", measured(followed, *(c["top_mass"] for c in found))
    # Heavier tops also give harder jets, which move the median even for a model with a fixed mass.
    # So this asks how much of twice the change is missing from the errors of m(tt).
    misses = (c["ttbar_mass"] - true_pair_mass(e) for c, e in zip(found, samples, strict=True))
    yield f"{label} `ttbar_mass` follows", measured(lambda *x: 1 + followed(*x) / 2, *misses)
    means = (columns["top_mass"].mean(1) for columns in found)
    yield "Lepton + jets: AUC of the mean `top_mass`, 168 against 178 GeV", measured(auc, *means)


def paired_truth(events, columns):
    """The true pT, y, φ and mass in the order of the predicted tops."""
    predicted = np.stack([columns[f"top_{name}"] for name in COORDINATES], -1)
    true = np.stack([events.truth[name].to_numpy() for name in COORDINATES], -1)
    rows, tops, partners = pair_by_delta_r(predicted, true)
    true[rows, partners] = true[rows, tops]
    return dict(zip(COORDINATES, np.moveaxis(true, -1, 0), strict=True))


def coverage(model, events):
    """A posterior covers in ranges of its own estimate. In those of the truth it need not."""
    columns = model.predict_columns(events, samples=DRAWS)
    true, pair_mass = paired_truth(events, columns), true_pair_mass(events)
    inside = {"draws of m(tt)": is_within(columns["sample_ttbar_mass"], pair_mass)}
    for name in (name for name in COORDINATES if f"top_{name}_sigma" in columns):
        miss = columns[f"top_{name}"] - true[name]
        miss = wrap(miss) if name == "phi" else miss
        inside[f"interval of {name}"] = np.abs(miss) <= columns[f"top_{name}_sigma"]
    if "top_mass_sigma" in columns:
        draws = columns["sample_top_mass"].mean(2)
        inside["draws of the mean top mass"] = is_within(draws, true["mass"].mean(1))
    ranges = {
        "True m(tt)": (pair_mass, PAIR_MASSES),
        "Predicted m(tt)": (columns["ttbar_mass"], PAIR_MASSES),
        "True top mass": (true["mass"].mean(1), TOP_MASSES),
        "Predicted top mass": (columns["top_mass"].mean(1), TOP_MASSES),
    }
    for label, (values, edges) in ranges.items():
        for low, high in pairwise(edges):
            rows = (values >= low) & (values < high)
            for name, flags in inside.items():
                yield f"{label} {low} to {high}: {name} cover", measured(np.mean, flags[rows])


def mass_response(model, events):
    columns = model.predict_columns(events := lepton_jets(events))
    true = events.truth["mass"].to_numpy().mean(1)
    for low, high in pairwise(TOP_MASSES):
        rows = (true >= low) & (true < high)
        for name in filter(columns.__contains__, ("top_mass", "top_mass_sigma")):
            label = f"Lepton + jets, true top mass {low} to {high}: median `{name}`"
            yield label, measured(np.median, columns[name][rows])


def precision(model, events):
    comparison = compare(model, events)
    for place, name in enumerate(VARIABLES):
        yield f"Standard Model: width in {name}", measured(width, comparison.errors[..., place])
    for channel, figures in measure_decays(comparison.decays).items():
        yield f"{channel}: width in m(tt), GeV", format_measurement(figures["widths"]["ttbar_mass"])
        yield (
            f"{channel}: all tops right",
            format_measurement(figures["shares"].get("all_tops_right")),
        )


def figures(model, options):
    if options.regimes:
        yield from resonances(model, options.regimes, options.split)
        yield from other_masses(model, options.regimes, options.split)
    if options.wide:
        yield from coverage(model, events := read(options.wide))
        yield from mass_response(model, events)
    if options.standard:
        yield from precision(model, read(options.standard))


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--model", "-m", action="append", required=True)
    for option in ("--regimes", "--wide", "--standard"):
        parser.add_argument(option, type=Path)
    parser.add_argument("--split", default="all", choices=["all", "validation", "test"])
    options = parser.parse_args()
    found = [dict(figures(cpt_tf.load_model(name), options)) for name in options.model]
    row("Figure (events)", *options.model)
    for label in dict.fromkeys(label for column in found for label in column):
        row(label, *(column.get(label, "") for column in found))
