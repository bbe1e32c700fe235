import itertools
from dataclasses import replace
from functools import cache

import awkward as ak
import numpy as np
import pytest
import tensorflow as tf
from hypothesis import given
from hypothesis import strategies as st

import cpt_tf
from cpt_tf import Kind
from cpt_tf.batches.noise import event_noise
from cpt_tf.events.topology import DAUGHTERS
from cpt_tf.tasks import pair
from cpt_tf.tasks.assignment.task import ASSIGNMENT
from cpt_tf.tasks.draws import training_noise
from cpt_tf.tasks.outputs import Outputs
from support import random_inputs, random_model

model_of = cache(lambda tops: random_model(num_tops=tops, decoder_blocks=1))


@pytest.mark.parametrize("tops", [2, 3])
@given(st.integers(0, 999), st.lists(st.integers(3, 14), min_size=2, max_size=6))
def test_the_assignment_is_one_whole(tops, seed, counts):
    inputs = random_inputs(np.random.default_rng(seed), counts)
    columns = {name: x.numpy() for name, x in model_of(tops).serve(inputs).items()}
    indices = np.stack([columns[f"{name}_index"] for name in DAUGHTERS], -1)
    for row, (kind, own) in enumerate(zip(inputs["kind"], indices, strict=True)):
        used = own[own >= 0]
        assert len(set(used)) == len(used)
        assert sorted(used) == np.flatnonzero(columns["object_role"][row] >= 0).tolist()
        assert np.array_equal(columns["object_top"][row, used], np.nonzero(own >= 0)[0])
        assert np.array_equal(columns["object_role"][row, used], np.nonzero(own >= 0)[1])
        free = np.delete(kind, used)
        has_free_jet, has_free_lepton = (np.isin(free, k).any() for k in ((0, 1), (3, 4)))
        for top, (b, down, up) in enumerate(own):
            has_lepton = down >= 0 and kind[down] in (3, 4)
            assert kind[b] in (0, 1) if b >= 0 else not has_free_jet
            if has_lepton or columns["top_leptonic_probability"][row, top] > 0.5:
                assert up < 0
                assert has_lepton or (down < 0 and not has_free_lepton)
            else:
                assert all(kind[q] in (0, 1) if q >= 0 else not has_free_jet for q in (down, up))
            if b < 0 or down < 0:
                assert columns["top_assignment_probability"][row, top] == 0


def test_the_beam_gives_the_exact_probabilities_when_it_holds_every_set():
    inputs = random_inputs(np.random.default_rng(3), [5])
    inputs["kind"][:] = [Kind.JET, Kind.MET, Kind.MUON, Kind.BJET, Kind.ELECTRON]
    assigned = Outputs(model_of(2)(inputs))[ASSIGNMENT]
    assigned = tf.nest.map_structure(lambda x: x.numpy()[0], assigned)
    members, sets = assigned.candidates.b + assigned.candidates.w, assigned.sets
    real = np.flatnonzero(members.any(1))
    assert len(real) == 4  # either jet with either lepton
    scores = [sets.by_size[0], *(sets.singles[real] + sets.by_size[1])]
    for c, d in itertools.combinations(real, 2):
        if not members[c] @ members[d]:
            own = sets.singles[[c, d]].sum() + sets.couplings[c, d]
            scores.append(own + sets.by_size[2])
    assert len(scores) == 7
    assert np.sort(sets.scores)[-7:] == pytest.approx(np.sort(scores), abs=1e-4)
    assert np.sort(sets.scores)[-8] < -1000


def test_the_graphs_observables_are_the_public_ones(events):
    def momenta(prefix):
        pt, y, phi, mass = (events.truth[prefix + c].to_numpy() for c in ("pt", "y", "phi", "mass"))
        return tf.stack([pt, y, np.cos(phi), np.sin(phi), mass], -1)

    angles = pair.own_angles(momenta(""), momenta("down_"), tf.zeros(len(events)))
    names = ("ttbar_mass", "ttbar_pt", "ttbar_y", "cos_phi", "cos_han")
    values = *pair.pair_momentum(momenta("")), *pair.opening_cosines(angles)
    found = dict(zip(names, values, strict=True))
    found |= {"cos_theta_k": angles[..., 0], "cos_theta_r": angles[..., 1]}
    found["cos_theta_n"] = angles[..., 2] * [1, -1]
    expected = cpt_tf.pair_observables(events)
    for name, values in found.items():
        np.testing.assert_allclose(values, expected[name], rtol=1e-3, atol=2e-3, err_msg=name)


def test_draws_depend_on_the_seed_and_the_event_alone(events):
    def draws(some, samples=5, **options):
        return model_of(2).predict_columns(some, samples=samples, **options)["sample_top_y"]

    together = draws(events[:40], seed=3)
    renumbered = replace(events[[17, 2]], event_number=np.array([0, 0]))
    np.testing.assert_allclose(draws(renumbered, 3, seed=3), together[[17, 2], :3], atol=1e-4)
    assert np.abs(draws(events[:40], seed=4) - together).min() > 0


def test_no_training_noise_always_meets_the_same_others():
    objects = cpt_tf.layers.Objects.from_inputs(random_inputs(np.random.default_rng(0), [5] * 4000))
    noise = training_noise(objects, 2, 10).numpy()[..., 0].reshape(4000, -1)
    assert len(np.unique(noise[:, 0])) < 3500
    for partner in noise.T[1:]:
        assert len(np.unique(noise[:, 0] + 1j * partner)) > 3950


def test_the_noise_is_standard_normal():
    noise = event_noise(random_inputs(np.random.default_rng(0), [5] * 2000), 0, (10, 10))
    assert (noise.mean(), noise.std()) == pytest.approx((0, 1), abs=0.01)
    assert np.abs(np.corrcoef(noise.reshape(2000, -1).T) - np.eye(100)).max() < 0.11


def test_indices_are_places_in_the_input_even_after_a_cut(events):
    model = model_of(2)
    model.selection = cpt_tf.Selection(jet_pt=60)
    try:
        tops, columns = model.reconstruct(events[:50]), model.predict_columns(events[:50])
    finally:
        model.selection = None
    is_b = (columns["object_role"] == 0) & (columns["object_top"] == 0)
    expected = ak.fill_none(ak.firsts(columns["object_index"][is_b]), -1)
    assert tops.b.index[:, 0].to_list() == columns["b_index"][:, 0].tolist() == expected.to_list()
    assert ak.min(events[:50].objects["pt"][columns["object_index"][is_b]]) >= 60
    assert tops.sign.to_list() == [[1, -1]] * 50


def test_settings_that_rule_out_decays():
    assert not cpt_tf.CovariantParticleTransformer(readout="linear").predicts_decays
    with pytest.raises(cpt_tf.InputError, match="decays needs"):
        cpt_tf.CovariantParticleTransformer(preset="paper", decays=True)
    with pytest.raises(cpt_tf.InputError, match="no posterior"):
        cpt_tf.CovariantParticleTransformer(preset="paper").predict_columns(None, samples=2)
