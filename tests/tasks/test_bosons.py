"""Resonances beside the tops."""

import itertools
from dataclasses import replace
from functools import cache

import awkward as ak
import numpy as np
import pytest
import tensorflow as tf

import cpt_tf
from cpt_tf import Kind
from cpt_tf.events.kinematics import total, wrap
from cpt_tf.events.topology import HIGGS
from cpt_tf.models.weights import transfer_weights
from cpt_tf.tasks.anchors import anchors_of, drift
from cpt_tf.tasks.assignment.task import ASSIGNMENT
from cpt_tf.tasks.outputs import Outputs
from cpt_tf.tasks.settings import LossConfig
from cpt_tf.tasks.truth import Truth
from cpt_tf.training.topologies import topology_settings
from support import TINY_OPTIONS, random_inputs, random_model, read_tops

TWO_KINDS = """
tops: 1
resonances:
  higgs: {pdg_id: 25, mass: 125, count: 2}
  w: {pdg_id: 24, mass: 80.4, decays: [lepton]}
"""
model_of = cache(lambda name: random_model(decoder_blocks=1, **topology_settings(name)))


def columns_of(model, inputs):
    return {
        k: x.numpy() for k, x in model.columns(tf.nest.map_structure(tf.constant, inputs)).items()
    }


def test_no_object_is_used_twice(tmp_path):
    (path := tmp_path / "own.yaml").write_text(TWO_KINDS)
    inputs = random_inputs(np.random.default_rng(0), list(range(3, 15)) * 3)
    columns = columns_of(model_of(path), inputs)
    assert columns["higgs_pt"].shape == (36, 2)
    indices = np.concatenate([columns[f"{k}_index"] for k in ("b", "down", "up", "higgs", "w")], 1)
    assert all(len(set(row[row >= 0])) == np.sum(row >= 0) for row in indices)
    for name, kinds in (("higgs", (0, 1)), ("w", (3, 4))):
        rows, slots = np.nonzero(columns[f"{name}_index"] >= 0)
        assert len(rows) > 20
        assert np.isin(inputs["kind"][rows, columns[f"{name}_index"][rows, slots]], kinds).all()
    assert np.all(columns["w_index"][:, 1] == -1)
    assert np.isfinite(columns["higgs_pt"]).all()  # also without its jets


def test_the_higgs_boson_is_covariant_and_has_its_jets_mass():
    inputs = random_inputs(np.random.default_rng(1), [12, 12])
    moved = inputs | {
        "y": inputs["y"] + np.float32(0.8),
        "phi": wrap(inputs["phi"] + np.float32(2)),
    }
    before, after = (columns_of(model_of("ttH"), x) for x in (inputs, moved))
    np.testing.assert_allclose(after["higgs_y"], before["higgs_y"] + 0.8, atol=2e-3)
    np.testing.assert_allclose(wrap(after["higgs_phi"] - before["higgs_phi"]), 2, atol=2e-3)
    for name in ("pt", "pt_sigma", "index", "assignment_probability"):
        np.testing.assert_allclose(after[f"higgs_{name}"], before[f"higgs_{name}"], 2e-3, 1e-5)
    jets = cpt_tf.Events.from_arrays(inputs).objects[ak.from_regular(before["higgs_index"])]
    assert ak.all(jets["pt"][:, 0] > jets["pt"][:, 1])
    np.testing.assert_allclose(before["higgs_daughters_mass"][:, 0], total(jets)["mass"], 1e-3)


def test_its_probability_is_exact_when_the_beam_holds_every_set():
    inputs = random_inputs(np.random.default_rng(3), [5])
    inputs["kind"][:] = [Kind.JET, Kind.MET, Kind.MUON, Kind.BJET, Kind.JET]
    assigned = Outputs(model_of("ttH")(inputs))[ASSIGNMENT]
    assigned = tf.nest.map_structure(lambda x: x.numpy(), assigned)
    groups, sets = (assigned.candidates, *assigned.boson_candidates), assigned.sets
    members = np.concatenate([group.b[0] + group.w[0] for group in groups])
    real, first_pair = np.flatnonzero(members.any(1)), assigned.candidates.b.shape[1]
    weights = {}
    for chosen in itertools.chain(*(itertools.combinations(real, size) for size in range(4))):
        if members[list(chosen)].sum(0).max() <= 1:
            score = (
                sets.singles[0, list(chosen)].sum()
                + sets.by_size[0, sum(np.less(chosen, first_pair))]
            )
            couplings = (sets.couplings[0][pair] for pair in itertools.combinations(chosen, 2))
            weights[chosen] = np.exp(score + sum(couplings))
    assert len(weights) == 1 + 6 + 3 + 3  # none, a top, the boson, and both
    expected = [sum(w for s, w in weights.items() if c in s) / sum(weights.values()) for c in real]
    np.testing.assert_allclose(sets.probabilities[0, real], expected, rtol=1e-4)


def test_the_true_boson_is_found_by_its_species():
    batch = {
        "tops": tf.ones([1, 2, 4]),
        "parent": tf.zeros([1, 5]),
        "resonances": tf.constant([[[1.0, 2, 3, 91], [4, 5, 6, 125], [np.nan] * 4]]),
        "species": tf.constant([[23.0, 25, 0]]),
        "resonance": tf.constant([[1.0, 0, -1, 1, -2]]),
    }
    truth = Truth(batch, Outputs({"momenta": tf.ones([1, 1, 2, 5])}), LossConfig())
    momenta, parent = (x.numpy()[0].tolist() for x in truth.of_boson(replace(HIGGS, count=2)))
    assert momenta[0] == [4, 5, 6, 125] and np.isnan(momenta[1]).all()
    assert parent == [0, -1, -1, 0, -2]


def test_each_resonance_is_held_to_the_anchors_one_of_its_name():
    z = replace(HIGGS, name="z", pdg_id=23, mass=91.2)
    model = random_model(decoder_blocks=1, resonances=[HIGGS, z])
    outputs = Outputs(model(random_inputs(np.random.default_rng(0), [12])))
    anchors = anchors_of(outputs)
    for name in ("higgs", "z"):
        # 50 GeV is one unit, in one of a momentum's five numbers.
        harder = outputs[name]._replace(momenta=outputs[name].momenta + 50 * np.eye(5)[0])
        moved = outputs.replacing(name, harder)
        np.testing.assert_allclose(drift(moved, anchors), 0.2, rtol=1e-4)
        of_others = {key: x for key, x in anchors.items() if not key.startswith(f"{name}.")}
        assert not drift(moved, of_others).numpy().any()


def test_a_new_resonance_starts_from_the_tops_decoder():
    source, target = (
        random_model(1, decoder_blocks=1),
        random_model(2, decoder_blocks=1, resonances=[HIGGS]),
    )
    assert {name.split("/")[0] for name in transfer_weights(source, target)} == {"higgs_candidates"}


def test_a_topology_that_the_events_lack_is_explained(small_file, refused):
    message = refused("train", small_file, "--topology", "ttZ", "-o", "run")
    assert (
        "2 tops and no other resonance, and the model predicts 2 tops and 1 of PDG code 23"
        in message
    )
    assert "Did you mean 'ttH'" in refused("train", small_file, "--topology", "ttHH", "-o", "run")


@pytest.mark.slow
def test_tth_trains_from_its_name(shared, cli):
    path = shared / "regimes/ttH_bb.root"
    cpt_tf.write_events(cpt_tf.read_events(path)[:6000], "in.root")
    options = ("--epochs", 2, "--batch-size", 32, "--learning-rate", 0.01, *TINY_OPTIONS)
    cli("train", "in.root", "--topology", "ttH", "-o", "run", *options)
    metrics = cpt_tf.evaluate(path, "run", "report")["tasks"]["higgs"]
    assert metrics["daughters_right"]["value"] > 0.2  # by chance, under one in ten
    cli("predict", "in.root", "-m", "run", "-o", "tops.root")
    assert read_tops("tops.root")["higgs_index"].to_numpy().shape == (6000, 2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::cpt_tf.DataWarning")
def test_the_shipped_model_finds_the_higgs_boson_in_spanets_file(public):
    metrics = cpt_tf.evaluate(public / "spanet_ttH_semilep.h5", "ttH-detector", split="all")
    assert metrics["tasks"]["higgs"]["daughters_right"]["value"] > 0.54
