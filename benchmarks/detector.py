"""Compare files of ttbar events with truth: multiplicities, jet response and missing momentum.

    python benchmarks/detector.py ours.root delphes.root nanoaod.root [--pair-mass LOW HIGH]

Only lepton + jets events count, so that files with different mixtures of channels compare.
"""

from argparse import ArgumentParser

import awkward as ak
import numpy as np

import cpt_tf
from cpt_tf.events.arrays import flat
from cpt_tf.events.kinds import Kind
from cpt_tf.events.kinematics import delta_r, total
from cpt_tf.events.topology import DAUGHTERS

LOOSE = cpt_tf.Selection(jet_pt=20, jet_max_abs_y=4.7, large_jet_pt=200)


def mean(values):
    return f"{np.mean(values):.2f} ± {np.std(values) / len(values) ** 0.5:.2f}"


def median_and_width(values):
    low, middle, high = np.quantile(values, [0.16, 0.5, 0.84])
    return f"{middle:.2f}, {(high - low) / 2:.2f}"


def figures(path, low, high):
    events = cpt_tf.read_events(path, selection=LOOSE)
    decay = events.truth["decay"]
    is_leptonic = (decay == 11) | (decay == 13)
    chosen = ak.to_numpy((ak.sum(is_leptonic, 1) == 1) & (ak.sum(decay == 0, 1) == 1))
    mass = total(events.truth)["mass"]
    chosen = chosen & (mass >= low) & (mass < high)
    events, is_leptonic = events[chosen], is_leptonic[chosen]
    objects, tops = events.objects, events.truth
    jets = objects[objects["kind"] <= int(Kind.BJET)]
    central, hard = abs(jets["y"]) <= 2.5, jets["pt"] >= 25
    yield "Events", f"{len(events):,}"
    yield "Jets from 25 GeV, within 2.5", mean(ak.sum(central & hard, 1))
    yield "Jets of 20 to 25 GeV, within 2.5", mean(ak.sum(central & ~hard, 1))
    yield "Jets from 20 GeV, beyond 2.5", mean(ak.sum(~central, 1))
    yield "Tagged jets", mean(events.count(Kind.BJET))
    yield "Leptons", mean(events.count(Kind.ELECTRON, Kind.MUON))
    for label, roles in (("b", [0]), ("W", [1, 2])):
        own = [jets[jets["role"] == role] for role in roles]
        true = [tops[f"{DAUGHTERS[r]}_pt"][j["parent"]] for r, j in zip(roles, own, strict=True)]
        pt, true = (np.concatenate(list(map(flat, x))) for x in ([j["pt"] for j in own], true))
        for least, most in ((30, 60), (60, 150)):
            ratio = (pt / true)[(true >= least) & (true < most)]
            yield f"Jet over quark pT, {label}, {least} to {most} GeV", median_and_width(ratio)
    met, neutrino = objects[objects["kind"] == int(Kind.MET)], tops[is_leptonic]
    error = flat(met["pt"]) * np.exp(1j * flat(met["phi"]))
    error -= flat(neutrino["up_pt"]) * np.exp(1j * flat(neutrino["up_phi"]))
    yield "Missing minus neutrino px and py, GeV", median_and_width([error.real, error.imag])
    large = objects[objects["kind"] == int(Kind.LARGE_JET)]
    yield "Large jets", mean(ak.num(large))
    top, jet = ak.unzip(ak.cartesian([tops[~is_leptonic & (tops["pt"] > 400)], large]))
    if ak.any(holds := delta_r(top, jet) < 0.4):
        for name in ("pt", "mass"):
            ratio = flat((jet[name] / top[name])[holds])
            yield f"Large jet over hadronic top from 400 GeV, {name}", median_and_width(ratio)


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+")
    parser.add_argument("--pair-mass", type=float, nargs=2, default=(0, np.inf), help="true, GeV")
    options = parser.parse_args()
    columns = [dict(figures(path, *options.pair_mass)) for path in options.files]
    for name in columns[0]:
        print(f"| {name} | {' | '.join(column.get(name, '') for column in columns)} |")
