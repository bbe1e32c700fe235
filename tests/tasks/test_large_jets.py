"""Large-radius jets, working points and a free mass."""

from functools import cache

import numpy as np
import pytest
import tensorflow as tf

import cpt_tf
from cpt_tf import Kind
from cpt_tf.events.kinds import JETS, LEPTONS
from cpt_tf.layers import Objects
from cpt_tf.tasks.base import Scene
from cpt_tf.tasks.large_jets import LargeJets
from cpt_tf.tasks.outputs import Outputs
from support import ROUNDING, random_inputs, random_model

FURTHER = {
    "kinds": ("large_jets",),
    "optional_inputs": ("working_point",),
    "mass_range": (145, 200),
}
model_of = cache(lambda **settings: random_model(decoder_blocks=1, **settings))
INPUTS = random_inputs(np.random.default_rng(0), [7, 7])


def with_large_jet(**changes):
    jet = {
        "pt": 400,
        "y": 0.3,
        "phi": 1,
        "mass": 170,
        "charge": 0,
        "kind": Kind.LARGE_JET,
    } | changes
    return {k: np.pad(x, [(0, 0), (0, 1)], constant_values=jet[k]) for k, x in INPUTS.items()}


def top_pt(model, inputs):
    return model.columns({name: tf.constant(x) for name, x in inputs.items()})["top_pt"].numpy()


def test_a_model_that_never_learnt_large_jets_does_not_see_them():
    expected = top_pt(model_of(), INPUTS)
    np.testing.assert_allclose(top_pt(model_of(), with_large_jet(pt=np.nan)), expected, **ROUNDING)
    events = cpt_tf.Events.from_arrays(with_large_jet())
    columns = model_of().predict_columns(events, eager=True)
    np.testing.assert_allclose(columns["top_pt"], expected, **ROUNDING)
    assert columns["object_kind"].to_list() == INPUTS["kind"].tolist()


def test_a_large_jet_is_seen_but_enters_no_sum_and_no_role():
    model, inputs = model_of(**FURTHER), with_large_jet()
    assert not np.allclose(top_pt(model, inputs), top_pt(model, INPUTS), **ROUNDING)
    trunk = model._trunk.value
    np.testing.assert_allclose(np.sum(trunk(inputs).objects.pt, 1), INPUTS["pt"].sum(1), rtol=1e-6)
    columns = model.predict_columns(cpt_tf.Events.from_arrays(inputs), eager=True)
    assert columns["object_top"][:, -1].to_list() == [-1, -1]
    assert np.all((columns["top_mass"] > 145) & (columns["top_mass"] < 200))
    assert np.all(columns["top_mass_sigma"] > 0)


def test_the_large_jet_that_holds_a_top_is_near_hard_and_its_alone():
    def held(tops, **jet):
        objects = Objects.from_inputs(with_large_jet(**jet), tuple(Kind))
        momenta = [[[[pt, y, np.cos(1), np.sin(1), 173] for pt, y in tops]]] * 2
        outputs = Outputs({"momenta": tf.constant(momenta, tf.float32)}, objects)
        task = LargeJets(None)
        output = task.call(Scene(objects, None, None, outputs, None, None, None))
        return task.columns(output, outputs)["top_large_jet_index"][0].numpy().tolist()

    assert held([(400, 1.2), (400, 1.0)]) == [-1, 7]
    assert held([(400, 0.2), (400, 0.5)]) == [7, -1]
    assert held([(900, 0.3), (400, 2.0)]) == [-1, -1]


def test_a_working_point_of_zero_is_not_known():
    model, is_jet = model_of(**FURTHER), INPUTS["kind"] <= Kind.BJET
    expected = top_pt(model, INPUTS)
    for unknown in (0, np.nan):
        inputs = INPUTS | {"working_point": np.full(is_jet.shape, unknown, np.float32)}
        np.testing.assert_array_equal(top_pt(model, inputs), expected)
    known = INPUTS | {"working_point": np.float32(0.7) * is_jet}
    found = model.predict_columns(cpt_tf.Events.from_arrays(known), eager=True)["top_pt"]
    np.testing.assert_allclose(found, top_pt(model, known), **ROUNDING)
    assert not np.allclose(found, expected, **ROUNDING)
    assert list(model.signature) == ["pt", "y", "phi", "mass", "charge", "kind"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"kinds": ["large_jet"]}, "Did you mean 'large_jets'"),
        ({"mass_range": [200, 145]}, "the least and the most"),
        ({"mass_range": [145, 200], "decays": False}, "needs a model with decays"),
        ({"classes": ["signal"]}, "two or more classes"),
        ({"resonances": [{"name": "top", "pdg_id": 25, "mass": 125}]}, "cannot name a resonance"),
    ],
)
def test_settings_that_cannot_be(settings, message):
    with pytest.raises(cpt_tf.InputError, match=message):
        cpt_tf.CovariantParticleTransformer(**settings)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ttbar-detector", "ttbar-wide"])
def test_a_shipped_model_finds_a_heavy_resonance(name, shared):
    model = cpt_tf.load_model(name)
    events = cpt_tf.read_events(shared / "regimes/zprime_4000.root", selection=model.selection)
    is_boosted = cpt_tf.Selection(large_jet_pt=350).apply(events).count(Kind.LARGE_JET) >= 2
    events = events[is_boosted & (events.truth["decay"].to_numpy() == 0).all(1)]
    columns = model.predict_columns(events, eager=True, warn=False)
    if name == "ttbar-wide":  # a warning would fail the test
        model.warn_if_outside(columns, "Z′")
    ratio = columns["ttbar_mass"] / cpt_tf.pair_observables(events)["ttbar_mass"]
    low, median, high = np.quantile(ratio, [0.16, 0.5, 0.84])
    assert high - low < 0.133
    assert median == pytest.approx(1, abs=0.02)
    assert np.mean(columns["top_large_jet_index"] >= 0) > 0.9


@pytest.mark.slow
def test_the_shipped_wide_model_follows_the_top_mass_and_its_draws_share_it(shared):
    model = cpt_tf.load_model("ttbar-wide")

    def read(name):
        return cpt_tf.read_events(shared / f"regimes/{name}.root", selection=model.selection)

    drawn = model.predict_columns(read("mass_168")[:100], eager=True, samples=20)["sample_top_mass"]
    moves = (drawn - drawn.mean(1, keepdims=True)).reshape(-1, 2)
    assert np.corrcoef(moves.T)[0, 1] > 0.7

    samples = (read(f"mass_{mass}") for mass in (168, 178))
    samples = (e[(e.count(*LEPTONS) == 1) & (e.count(*JETS) >= 4)] for e in samples)
    light, heavy = (np.median(model.predict_columns(e, eager=True)["top_mass"]) for e in samples)
    assert heavy - light > 3.5
