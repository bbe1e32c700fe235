"""The figures on which rivals are compared, for one model.

    python benchmarks/rivals.py DELPHES_FOLDER SPANET_FILE [--model NAME] [--split PART] [--narrow]
        [--hyper FILE.onnx ...]

Events are selected, and quarks matched, with jets from 25 GeV within 2.5. The model sees all the
jets that it accepts, or with --narrow only those. SPANet's file is taken as it comes.
With --hyper, HyPER runs on the same events: give TopCPToolkit's all-hadronic file, its
lepton + jets one, or both.
"""

from argparse import ArgumentParser
from pathlib import Path

import awkward as ak
import numpy as np

import cpt_tf
from cpt_tf import Kind
from cpt_tf.evaluation.decay_metrics import measure_channel
from cpt_tf.evaluation.decays import DecayComparison
from cpt_tf.evaluation.tables import format_measurement
from cpt_tf.events.assignments import DOWN, Assignments
from cpt_tf.events.container import part_of
from hyper import HyPER

PAPER, EVERYTHING = cpt_tf.Selection(), cpt_tf.Selection(0, 0, 0, 10)
# Leptons, and the least jets and tagged jets.
CUTS = {"all_hadronic": (0, 6, 2), "lepton_jets": (1, 4, 1), "dilepton": (2, 2, 2)}
WIDTHS = ("ttbar_mass", "delta_abs_y", "cos_theta_k", "cos_phi", "neutrino_pz")


def passing(events, leptons, jets, tagged):
    passes = events.count(Kind.ELECTRON, Kind.MUON) == leptons
    passes &= (events.count(Kind.JET, Kind.BJET) >= jets) & (events.count(Kind.BJET) >= tagged)
    return passes & ((leptons < 2) | ak.to_numpy(ak.sum(events.objects["charge"], 1) == 0))


def share(right):
    return f"{right.mean():.3f} ± {right.std() / len(right) ** 0.5:.3f} of {len(right):,}"


def down_type_share(events, columns):
    """Among the events in which both tops have their jets. A wrong b jet does not excuse it."""
    roles = Assignments.of(events, columns)
    grouped = roles.share_objects()
    has_down = roles.predicted[:, :, None, DOWN] == roles.true[:, None, :, DOWN]
    return share(np.all(np.any(grouped & has_down, 1), 1)[np.all(np.any(grouped, 1), 1)])


def rival_shares(rival, events):
    """Among the events in which every quark has a jet, as `measure_channel` counts ours."""
    events = events[ak.to_numpy(ak.sum(events.objects["role"] >= 0, 1) >= 6 - rival.leptons)]
    roles = Assignments.of(events, rival.columns(events))
    whole = roles.is_complete.all(1)
    for name, same in (
        ("all_groups_right", roles.share_objects()),
        ("all_tops_right", roles.agree()),
    ):
        yield name, share(same.any(1).all(1)[whole])


def report(model, path, cuts, options):
    events = cpt_tf.read_events(path, selection=PAPER if cuts else EVERYTHING)
    seen = cpt_tf.read_events(path, selection=PAPER if options.narrow else model.selection)
    rows = seen.valid & (passing(events, *cuts) if cuts else True)
    if options.split != "all":
        rows &= part_of(events.event_number) == options.split
    columns = model.predict_columns(seen[rows], samples=options.samples if cuts else 0)
    # The probability speaks of the jets that the model sees.
    figures, own = (
        measure_channel(DecayComparison.of(truth[rows], columns), np.ones(rows.sum(), bool))
        for truth in (events, seen)
    )
    print(f"{path.name}: {rows.sum():,} events")
    for name, figure in figures["shares"].items():
        print(f"  {name:30}{format_measurement(figure)} of {figure['count']:,}")
    for rival in options.hyper:
        if rival.leptons == (cuts[0] if cuts else 0):
            for name, figure in rival_shares(rival, events[rows]):
                print(f"  {'HyPER, ' + name:30}{figure}")
    if cuts == CUTS["lepton_jets"]:
        print(f"  {'down-type jet, of all groups':30}{down_type_share(events[rows], columns)}")
    for name in filter(figures["widths"].__contains__, WIDTHS):
        print(f"  width of {name:21}{format_measurement(figures['widths'][name])}")
    print("  stated / right", *(f"{f['stated']:.2f}/{f['value']:.2f}" for f in own["calibration"]))
    for name, draws in figures["draws"].items():
        print(
            f"  draws of {name:12} cover {format_measurement(draws['coverage'])}, spectrum within "
            f"{draws['spectrum_gap']:.3f}, one draw's width {format_measurement(draws['width'])}"
        )


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("delphes", type=Path)
    parser.add_argument("spanet", type=Path)
    parser.add_argument("--model", default="ttbar-detector")
    parser.add_argument("--split", default="all")
    parser.add_argument("--samples", type=int, default=100)
    parser.add_argument("--narrow", action="store_true")
    parser.add_argument("--hyper", type=HyPER, nargs="+", default=[], metavar="FILE.onnx")
    options = parser.parse_args()
    model = cpt_tf.load_model(options.model)
    report(model, options.spanet, None, options)
    for name, cuts in CUTS.items():
        report(model, options.delphes / f"ttbar_{name}.root", cuts, options)
