"""Score the trained models and the shipped one on the same test events, and draw the curves.

    python report.py FOLDER PLOT.png

The measures are those of rivals.py. The error of a lead is that of the paired difference.
"""

import sys
from pathlib import Path
from typing import NamedTuple

import awkward as ak
import matplotlib.pyplot as plt
import numpy as np
from curve import read_curve
from prepare import CUTS, is_kind

import cpt_tf
from cpt_tf import Kind
from cpt_tf.events.arrays import lengths, padded
from cpt_tf.events.assignments import DOWN, NONE, UP, Assignments, B, object_id
from cpt_tf.events.kinds import LEPTONS

SHIPPED = "ttbar-detector"
AS_WRITTEN = cpt_tf.Selection(0, 0, 0, 10)
TITLES = {"all_hadronic": "All-hadronic", "lepton_jets": "Lepton + jets"}
# The label of each run's folder.
RUNS = {
    "ours": "cpt-tf, new model",
    "spanet_tuned": "SPANet, tuned",
    "spanet_recommended": "SPANet, as recommended",
}
# The key in a curve's points, the unit, and the label.
AXES = (("events", 1, "events seen"), ("seconds", 60, "CPU time [core-minutes]"))


class Outcomes(NamedTuple):
    """For each event in which both tops are complete, 100 if it is right and 0 if not."""

    own_jets: np.ndarray
    b_jets_too: np.ndarray

    @classmethod
    def of(cls, roles):
        is_complete = roles.is_complete.all(1)
        matches = (roles.share_objects(), roles.agree())
        return cls(*(100.0 * match.any(1).all(1)[is_complete] for match in matches))


def roles_by_us(model, events):
    return Assignments.of(events, model.predict_columns(events, warn=False))


def roles_by_spanet(path, events, true):
    """SPANet names jets by their place. The lepton goes with the b jet that is on its own."""
    objects = events.indexed().objects
    objects = objects[~is_kind(objects, Kind.MET)]
    ids = object_id(objects["index"], objects["kind"])
    ids_by_place = padded(ids, lengths(ids).max(), NONE)
    places = np.load(path)
    predicted = np.full_like(true, NONE)
    for top, name in enumerate(("t1", "t2")):
        chosen = np.take_along_axis(ids_by_place, places[name], 1)
        chosen[places[name] < 0] = NONE
        if chosen.shape[1] == 1:
            predicted[:, top, B] = chosen[:, 0]
            predicted[:, top, DOWN] = ak.to_numpy(ids[is_kind(objects, *LEPTONS)][:, 0])
        else:
            predicted[:, top, [DOWN, UP, B]] = chosen
    return Assignments(true, predicted)


def spanet_runs(folder):
    return [run for run in RUNS if run != "ours" and (folder / run).exists()]


def measure(folder, shipped):
    """By test sample and by model, the outcomes at each stop of its training."""
    tests = {
        path.stem: cpt_tf.read_events(path, selection=AS_WRITTEN)
        for path in sorted(folder.glob("test_*.root"), reverse=True)
    }
    stops = [folder / "ours" / f"{point['step']}.keras" for point in read_curve(folder / "ours")]
    ours = cpt_tf.load_model(stops[0])
    results = {}
    for name, events in tests.items():
        roles = roles_by_us(shipped, events)
        results[name] = {"shipped": [Outcomes.of(roles)], "ours": []}
        for run in spanet_runs(folder):
            results[name][run] = []
            for point in read_curve(folder / run):
                path = folder / run / f"{point['step']}_{name}.npz"
                results[name][run].append(Outcomes.of(roles_by_spanet(path, events, roles.true)))
        for path in stops:
            ours.load_weights(path)
            results[name]["ours"].append(Outcomes.of(roles_by_us(ours, events)))
    return results


def error_of(values):
    return values.std() / len(values) ** 0.5


def with_error(values):
    return f"{values.mean():.1f} ± {error_of(values):.1f}"


def print_results(folder, results):
    for name, models in results.items():
        print(f"{folder.name}, {name}: {len(models['shipped'][0].own_jets):,} events")
        for index, field in enumerate(Outcomes._fields):
            last = {model: stops[-1][index] for model, stops in models.items()}
            cells = [f"{model} {with_error(values)}" for model, values in last.items()]
            lead = with_error(last["ours"] - last["spanet_tuned"])
            print(f"  {field}", *cells, f"our lead {lead}", sep=" | ")
    for model in ("ours", *spanet_runs(folder)):
        stops = zip(read_curve(folder / model), results["test_pythia"][model], strict=True)
        for point, outcomes in stops:
            effort = f"{point['events']:,} events, {point['seconds'] / 60:.1f} min"
            print(f"  {model} after {effort}: {with_error(outcomes.b_jets_too)}")


def draw(axes, folder, models):
    for ax, (key, unit, label) in zip(axes, AXES, strict=True):
        for model in ("ours", *spanet_runs(folder)):
            ax.errorbar(
                [point[key] / unit for point in read_curve(folder / model)],
                [stop.b_jets_too.mean() for stop in models[model]],
                [error_of(stop.b_jets_too) for stop in models[model]],
                marker=".",
                label=RUNS[model],
            )
        shipped = models["shipped"][0].b_jets_too.mean()
        ax.axhline(shipped, color="grey", linestyle="--", label=f"cpt-tf, {SHIPPED}")
        ax.set(xscale="log", xlabel=label)
        ax.grid(alpha=0.3)
    axes[0].set_ylabel(f"{TITLES[folder.name]}:\nboth tops fully right [%]")


if __name__ == "__main__":
    cpt_tf.runtime.tune_process()
    shipped = cpt_tf.load_model(SHIPPED)
    figure, rows = plt.subplots(2, 2, figsize=(9, 6.5), sharey="row", layout="constrained")
    for axes, channel in zip(rows, CUTS, strict=True):
        folder = Path(sys.argv[1]) / channel
        results = measure(folder, shipped)
        print_results(folder, results)
        draw(axes, folder, results["test_pythia"])
    figure.legend(*rows[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figure.savefig(sys.argv[2], dpi=100)
