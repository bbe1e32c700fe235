"""Whether a model's intervals, draws and probabilities hold.

    python benchmarks/uncertainties.py coverage FILE ... [--selected] [--calibrate]
    python benchmarks/uncertainties.py draws FILE ...
    python benchmarks/uncertainties.py signal FILE BACKGROUND

`coverage` gives the least and the most coverage over the observable groups, of all files together.
With `--calibrate` it calibrates on half of the events, and measures the other half.
`draws` gives the widths of one draw and of the constrained estimate. `signal` gives the AUC of
`signal_probability`, and what a cut on it does. Those two, and `--selected`, apply the usual
selection of the channel that is in the file's name.
"""

import tempfile
import time
from argparse import ArgumentParser
from pathlib import Path

import numpy as np

import cpt_tf
from cpt_tf.evaluation.intervals import measure_intervals
from cpt_tf.events.assignments import Assignments
from cpt_tf.events.classes import area_under_curve
from cpt_tf.events.container import part_of
from rivals import CUTS, PAPER, passing

# A smaller group's coverage is not known to 2 points.
LEAST_TOPS = 500
SIGNAL_CUT = 0.5
REPLICAS = 100


def selected(path, model, channel=None, tags=None, jet_inputs=True):
    """The events that pass their channel's selection, as the model sees them."""
    channel = channel or next(name for name in CUTS if name in path.name)
    leptons, jets, usual_tags = CUTS[channel]
    events = cpt_tf.read_events(path, selection=model.selection, jet_inputs=jet_inputs)
    passes = passing(cpt_tf.read_events(path, selection=PAPER), leptons, jets, tags or usual_tags)
    return events[passes & events.valid]


def with_error(function, *arrays):
    """A figure of these arrays, with its bootstrap error."""
    rng = np.random.default_rng(0)
    replicas = rng.integers(len(arrays[0]), size=(REPLICAS, len(arrays[0])))
    error = np.std([function(*(x[rows] for x in arrays)) for rows in replicas])
    return f"{function(*arrays):.4g} ± {error:.2g}"


def width(values):
    return np.diff(np.quantile(values, [0.16, 0.84]))[0]


def print_coverage(model, events):
    print(f"  {len(events):,} events")
    if events.truth is not None:
        for name, groups in measure_intervals(cpt_tf.compare(model, events)).items():
            whole = {key: 100 * x["value"] for key, x in groups["all"].items()}
            ranked = sorted(
                (100 * x["coverage"]["value"], 100 * x["coverage"]["error"], label)
                for label, x in groups.items()
                if x["coverage"]["count"] >= LEAST_TOPS
            )
            ends = " to ".join("{:.1f} ± {:.1f} ({})".format(*ranked[end]) for end in (0, -1))
            print(
                f"  {name:10} {whole['coverage']:.1f}%, in {len(ranked)} groups {ends}; beyond 2σ "
                f"{whole['beyond_2_sigma']:.1f}%, 3σ {whole['beyond_3_sigma']:.1f}%"
            )


def print_probabilities(model, events):
    columns = model.predict_columns(events, warn=False)
    roles = Assignments.of(events, columns)
    has_roles = np.any(roles.true >= 0, axis=(1, 2))
    is_right = np.any(roles.agree(), axis=2)[has_roles].ravel()
    stated = columns["top_assignment_probability"][has_roles].ravel()
    bins = np.minimum(stated // 0.2, 4)
    gaps = [with_error(np.mean, (stated - is_right)[bins == place]) for place in range(5)]
    print("  assignment probability, stated minus right:", ", ".join(gaps))


def coverage(model, options):
    if options.selected:
        pieces = [selected(path, model) for path in options.files]
    else:
        pieces = [cpt_tf.read_events(path, selection=model.selection) for path in options.files]
    events = cpt_tf.Events.concatenate(pieces)
    events = events[events.valid]
    if not options.calibrate:
        print_coverage(model, events)
        return
    is_fitted = events.event_number // 8 % 2 == 0
    with tempfile.TemporaryDirectory() as folder:
        began = time.process_time()
        cpt_tf.calibrate(
            events[is_fitted], options.model, output := Path(folder, "calibrated.keras")
        )
        print(f"calibrated on {is_fitted.sum():,} events in {time.process_time() - began:.0f} s")
        calibrated = cpt_tf.load_model(output)
    print("before")
    print_probabilities(model, events[~is_fitted])
    print("after")
    print_probabilities(calibrated, events[~is_fitted])
    print_coverage(calibrated, events[~is_fitted])


def draws(model, options):
    for path in options.files:
        events = selected(path, model)
        true = cpt_tf.pair_observables(events)
        free = model.predict_columns(events, samples=49, warn=False)
        constrained = model.predict_columns(events, constrained=True, eager=True, warn=False)
        print(f"{path.name}: {len(events):,} events")
        for name in ("ttbar_mass", "delta_abs_y", "cos_phi"):
            drawn = free[f"sample_{name}"]
            low, high = np.sort(drawn)[:, [7, 41]].T  # 34 of the 50 gaps between 49 draws
            print(
                f"  {name}: estimate {with_error(width, free[name] - true[name])}, "
                f"constrained {with_error(width, constrained[name] - true[name])}, "
                f"one draw {with_error(width, drawn[:, 0] - true[name])}, "
                f"between two draws {with_error(width, drawn[:, 0] - drawn[:, 1])}, "
                f"covered {with_error(np.mean, (low <= true[name]) & (true[name] <= high))}"
            )
        estimate = free["ttbar_mass"][:, None]
        for factor in (0.9, 0.8):
            narrowed = estimate + factor * (free["sample_ttbar_mass"] - estimate)
            misses = narrowed - true["ttbar_mass"][:, None]
            low, high = np.sort(misses)[:, [7, 41]].T
            print(
                f"  m(tt) with the draws narrowed to {factor}: one draw {width(misses):.0f}, "
                f"covered {np.mean((low <= 0) & (high >= 0)):.3f}"
            )
        bias = constrained["ttbar_mass"] - true["ttbar_mass"]
        print(f"  median error of the constrained m(tt): {with_error(np.median, bias)}")
        cosines = {
            "true": true["cos_phi"],
            "cos_phi": free["cos_phi"],
            "default momenta": cpt_tf.pair_observables(free)["cos_phi"],
            "constrained": constrained["cos_phi"],
            "draws": free["sample_cos_phi"].mean(1),
        }
        print("  D:", ", ".join(f"{k} {with_error(np.mean, -3 * x)}" for k, x in cosines.items()))


def signal(model, options):
    channel = options.channel or next(name for name in CUTS if name in options.files[0].name)
    found = []
    for path in options.files:
        events = selected(path, model, channel, tags=1, jet_inputs=options.jet_inputs)
        # The validation split is for choosing among models.
        events = events[(part_of(events.event_number) == "validation") == options.validation]
        columns = model.predict_columns(events, warn=False)
        found.append(columns["signal_probability"])
        kept = found[-1] > SIGNAL_CUT
        print(f"{path.name}: {len(events):,} events, median {np.median(found[-1]):.3f}")
        print(f"  above {SIGNAL_CUT}: {with_error(np.mean, kept)}")
        for label, rows in (("all", np.ones_like(kept)), ("kept", kept)):
            print(
                f"  {label}: median m(tt) {with_error(np.median, columns['ttbar_mass'][rows])}, "
                f"-3 <cos φ> {with_error(np.mean, -3 * columns['cos_phi'][rows])}"
            )

    def auc(scores, is_signal):
        return area_under_curve(scores, is_signal, np.ones(len(scores)))

    is_signal = np.repeat([True, False], [len(scores) for scores in found])
    print("AUC", with_error(auc, np.concatenate(found), is_signal))


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["coverage", "draws", "signal"])
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument("--model", default="ttbar-detector")
    parser.add_argument("--selected", action="store_true")
    parser.add_argument("--calibrate", action="store_true")
    parser.add_argument("--channel", choices=list(CUTS), help="for `signal`, if not in the name")
    parser.add_argument("--validation", action="store_true", help="for `signal`: only that split")
    parser.add_argument(
        "--jet-inputs",
        action="store_true",
        help="for `signal`, if both files have them; it otherwise hides them",
    )
    options = parser.parse_args()
    what = {"coverage": coverage, "draws": draws, "signal": signal}[options.what]
    what(cpt_tf.load_model(options.model), options)
