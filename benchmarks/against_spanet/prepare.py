"""Write the same events twice: as our event files, and in SPANet's format.

    python prepare.py FOLDER RECIPE_FOLDER DELPHES_FOLDER SPANET_FILE

RECIPE_FOLDER is that of saved_models/recipe.py, which makes whatever is missing there. The model
cards' figures then come from these commands, with SPANet at commit 46c6805 and PyTorch 2.13:

    python train_ours.py FOLDER/all_hadronic 6200000
    python train_ours.py FOLDER/lepton_jets 3200000
    python train_spanet.py FOLDER/all_hadronic 7200000 OPTIONS.json tuned
    python train_spanet.py FOLDER/lepton_jets 6400000 OPTIONS.json tuned
    python train_spanet.py FOLDER/all_hadronic 1150000 OPTIONS.json recommended
    python report.py FOLDER ../../saved_models/against_spanet.png
"""

import sys
from argparse import ArgumentParser
from dataclasses import replace
from pathlib import Path

import awkward as ak
import h5py
import numpy as np

import cpt_tf
from cpt_tf import Kind
from cpt_tf.events.arrays import flat, lengths, padded
from cpt_tf.events.assignments import DOWN, NONE, UP, B
from cpt_tf.events.columns import OPTIONAL_INPUTS
from cpt_tf.events.kinds import HADRONIC, JETS, LEPTONS
from cpt_tf.events.kinematics import to_cartesian, wrap
from cpt_tf.events.pdg import LIGHT_LEPTONS
from cpt_tf.support.atomic import atomic_output

sys.path.append(str(Path(__file__).parents[2] / "saved_models"))
import recipe

ACCEPTANCE = cpt_tf.Selection(jet_pt=25, jet_max_abs_y=2.5)
# Leptons, and the least jets and tagged jets.
CUTS = {"all_hadronic": (0, 6, 2), "lepton_jets": (1, 4, 1)}
MIXTURES = recipe.draws_of("first", 1, 5) + recipe.draws_of("detector", 1, 7)
TEST_EVENTS = 50_000
TEST_SEEDS = {"all_hadronic": 9001, "lepton_jets": 9002}


def selected(events, channel):
    """The events that are of this channel, both in truth and as they are seen."""
    leptons, jets, tagged = CUTS[channel]
    decays = ak.to_numpy(events.truth["decay"])
    passes = (decays == HADRONIC).sum(1) == 2 - leptons
    passes &= np.isin(decays, LIGHT_LEPTONS).sum(1) == leptons
    passes &= events.count(*LEPTONS) == leptons
    passes &= (events.count(*JETS) >= jets) & (events.count(Kind.BJET) >= tagged)
    return with_shared_inputs(events[passes & events.valid], channel)


def with_shared_inputs(events, channel):
    """Keep only what SPANet's own examples give it."""
    kinds = JETS if channel == "all_hadronic" else (*JETS, *LEPTONS, Kind.MET)
    objects = events.objects[is_kind(events.objects, *kinds)]
    fields = [name for name in objects.fields if name not in OPTIONAL_INPUTS]
    return replace(events, objects=objects[fields], weight=np.ones(len(events)))


def is_kind(objects, *kinds):
    return ak.unflatten(np.isin(flat(objects["kind"]), kinds), ak.num(objects))


def turned(events, rng):
    """Rotate and reflect each event at random.

    A simulated event comes several times, after different detectors. Our model is covariant and
    mirrors its events. SPANet does neither, so without this it would have less variety.
    """
    angle = rng.uniform(-np.pi, np.pi, len(events))
    y_sign, phi_sign = rng.choice([-1, 1], (2, len(events)))

    def turn(table):
        for name in table.fields:
            if name == "phi" or name.endswith("_phi"):
                values = wrap(phi_sign * table[name] + angle)
            elif name == "y" or name.endswith("_y"):
                values = y_sign * table[name]
            else:
                continue
            table = ak.with_field(table, ak.values_astype(values, np.float32), name)
        return table

    return replace(events, objects=turn(events.objects), truth=turn(events.truth))


def spanet_inputs(events, channel):
    """As in SPANet's ttH example, the lepton is among the jets and φ is a sine and a cosine."""
    is_met = is_kind(events.objects, Kind.MET)
    objects = events.objects[~is_met]
    _, _, pz, _ = to_cartesian(objects)
    features = {
        "mass": np.maximum(objects["mass"], 0),
        "pt": objects["pt"],
        "eta": np.arcsinh(pz / objects["pt"]),
        "sin_phi": np.sin(objects["phi"]),
        "cos_phi": np.cos(objects["phi"]),
        "btag": is_kind(objects, Kind.BJET),
    }
    inputs = {}
    if channel == "lepton_jets":
        features["electron"] = is_kind(objects, Kind.ELECTRON)
        features["muon"] = is_kind(objects, Kind.MUON)
        features["charge"] = objects["charge"]
        met = ak.to_numpy(events.objects[is_met][:, 0])
        inputs["Met/pt"] = met["pt"]
        inputs["Met/sin_phi"] = np.sin(met["phi"])
        inputs["Met/cos_phi"] = np.cos(met["phi"])
    width = lengths(objects).max()
    for name, values in features.items():
        inputs[f"Objects/{name}"] = padded(values, width, 0).astype(np.float32)
    inputs["Objects/MASK"] = inputs["Objects/pt"] > 0
    return inputs


def spanet_targets(events, channel):
    """Each quark's jet, or -1. In lepton + jets, the first top is the hadronic one."""
    objects = events.objects[~is_kind(events.objects, Kind.MET)]

    def jet_of(top, role):
        is_it = is_kind(objects, *JETS) & (objects["parent"] == top) & (objects["role"] == role)
        return ak.to_numpy(ak.fill_none(ak.firsts(ak.local_index(is_it)[is_it]), NONE))

    first = 0
    if channel == "lepton_jets":
        first = np.argmax(ak.to_numpy(events.truth["decay"]) == HADRONIC, 1)
    targets = {
        "t1/b": jet_of(first, B),
        "t1/q1": jet_of(first, DOWN),
        "t1/q2": jet_of(first, UP),
        "t2/b": jet_of(1 - first, B),
    }
    if channel == "all_hadronic":
        targets["t2/q1"] = jet_of(1, DOWN)
        targets["t2/q2"] = jet_of(1, UP)
    return targets


def complete(events, channel):
    """The events in which every quark has its own jet. Only those are scored."""
    jets = np.array(list(spanet_targets(events, channel).values()))
    return events[(jets != NONE).all(0)]


def write(events, channel, path):
    cpt_tf.write_events(events, path.with_suffix(".root"), overwrite=True)
    with atomic_output(path.with_suffix(".h5"), True) as draft, h5py.File(draft, "w") as file:
        for name, values in spanet_inputs(events, channel).items():
            file[f"INPUTS/{name}"] = values
        for name, values in spanet_targets(events, channel).items():
            file[f"TARGETS/{name}"] = values
    print(f"{path}: {len(events):,} events", flush=True)


def training_events(channel, recipe_folder):
    rng = np.random.default_rng(0)
    parts = []
    for name in MIXTURES:
        events = cpt_tf.read_events(recipe.sample(name, recipe_folder, None), selection=ACCEPTANCE)
        parts.append(turned(selected(events, channel), rng))
    return cpt_tf.Events.concatenate(parts)


def fresh_events(channel, folder):
    """Like the training events, but no model has seen them, not even the shipped one."""
    path = folder / "simulated.root"
    if not path.exists():
        options = recipe.QUICK | recipe.DETECTED | {"decay": channel.replace("_", "-")}
        cpt_tf.simulate("ttbar", path, TEST_EVENTS, seed=TEST_SEEDS[channel], **options)
    return selected(cpt_tf.read_events(path, selection=ACCEPTANCE), channel)


def prepare(channel, options):
    folder = options.folder / channel
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / "training.h5").exists():
        write(training_events(channel, options.recipe), channel, folder / "training")
    delphes = cpt_tf.read_events(options.delphes / f"ttbar_{channel}.root", selection=ACCEPTANCE)
    tests = {"pythia": fresh_events(channel, folder), "delphes": selected(delphes, channel)}
    if channel == "all_hadronic":
        public = cpt_tf.read_events(options.spanet, selection=recipe.EVERYTHING)
        tests["public"] = with_shared_inputs(public, channel)
    for name, events in tests.items():
        write(complete(events, channel), channel, folder / f"test_{name}")


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("recipe", type=Path)
    parser.add_argument("delphes", type=Path)
    parser.add_argument("spanet", type=Path)
    parser.add_argument("--channels", nargs="+", choices=CUTS, default=CUTS)
    options = parser.parse_args()
    for channel in options.channels:
        prepare(channel, options)
