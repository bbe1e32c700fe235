from statistics import NormalDist

import numpy as np
import pytest

from cpt_tf.events.classes import area_under_curve
from cpt_tf.simulation.jet_scores import RANGES, measured
from cpt_tf.simulation.substructure import CHARGE_SUMS

SIZE = 20_000
IS_SECOND = np.arange(SIZE) % 2 == 1
BEST_FIDELITY = 0.97


def measure(detector=None, **truth):
    """Central light jets of 100 GeV, but for `truth`, in random detectors, but for `detector`."""
    rng = np.random.default_rng(0)
    jets = {"pt": 100.0, "y": 0.0, "mass": 15.0, "flavour": 0} | truth
    detectors = {name: rng.uniform(*ends, SIZE) for name, ends in RANGES.items()} | (detector or {})
    return measured(
        {name: np.broadcast_to(values, SIZE) for name, values in jets.items()},
        {name: np.broadcast_to(values, SIZE) for name, values in detectors.items()},
        rng,
    )


def auc(score):
    """Of every second jet against the others."""
    return area_under_curve(score, IS_SECOND, np.ones(SIZE))


def test_scores_are_above_zero_and_at_most_one_even_for_odd_jets():
    rng = np.random.default_rng(1)
    seen = measure(
        pt=rng.choice([0, 20, 7000], SIZE),
        mass=rng.choice([0, 5, 500], SIZE),
        flavour=rng.choice([0, 4, 5], SIZE),
        quark_score=rng.choice([0, 1e-9, 0.5, 1], SIZE),
        jet_charge=rng.choice([-20, 0, 20], SIZE),
    )
    for name in ("charm_score", "quark_score"):
        scores = seen[name].astype(np.float32)
        assert np.all((scores > 0) & (scores <= 1))
    assert np.isfinite(seen["jet_charge"]).all()


@pytest.mark.parametrize("forward_quark_scores", [-1, 1])
def test_beyond_the_tracker_only_some_detectors_have_a_quark_score(forward_quark_scores):
    detector = {"forward_quark_scores": forward_quark_scores}
    seen = measure(detector, y=np.where(IS_SECOND, 2.6, -2.6), quark_score=0.5, jet_charge=1.0)
    assert not seen["charm_score"].any()
    assert not seen["jet_charge"].any()
    assert np.all((seen["quark_score"] > 0) == (forward_quark_scores > 0))


@pytest.mark.parametrize(
    ("separation", "pt", "share"), [(0, 100, 1), (1, 100, 1), (2.3, 100, 1), (2.3, 20, 0.8)]
)
def test_the_charm_tagger_has_the_auc_of_two_normal_distributions(separation, pt, share):
    detector = {"charm_separation": separation, "charm_slope": 0.8, "charm_offset": -1}
    seen = measure(detector, pt=pt, flavour=4 * IS_SECOND)
    expected = NormalDist().cdf(share * separation / np.sqrt(2))
    assert auc(seen["charm_score"]) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(("bottom_as_charm", "distance"), [(-0.3, 0), (0.5, 1)])
def test_b_jets_lie_where_the_detector_says(bottom_as_charm, distance):
    detector = {"charm_separation": 2, "charm_slope": 0.8, "charm_offset": 0}
    seen = measure(detector | {"bottom_as_charm": bottom_as_charm}, flavour=5 * IS_SECOND)
    expected = NormalDist().cdf(distance / np.sqrt(2))
    assert auc(seen["charm_score"]) == pytest.approx(expected, abs=0.01)


def test_the_quark_tagger_goes_from_useless_to_its_best():
    """The true logits are ± half of their usual spread, so they are one spread apart."""
    true = 1 / (1 + np.exp(np.where(IS_SECOND, -0.625, 0.625)))
    detector = {"quark_width_weight": 0, "quark_slope": 1, "quark_offset": 0, "quark_pt_slope": 0}
    for noise, fidelity in ((1, 0), (0.5**0.2, BEST_FIDELITY / 2), (0, BEST_FIDELITY)):
        seen = measure(detector | {"quark_noise": noise}, quark_score=true)
        expected = NormalDist().cdf(fidelity / np.sqrt(2 * (1 - fidelity**2)))
        assert auc(seen["quark_score"]) == pytest.approx(expected, abs=0.01)


def test_a_narrow_jet_and_a_single_particle_look_like_quarks():
    narrow = measure(quark_score=0.5, mass=np.where(IS_SECOND, 6, 25))
    assert auc(narrow["quark_score"]) > 0.6
    single = measure(quark_score=np.where(IS_SECOND, 0, 0.5))
    assert auc(single["quark_score"]) > 0.9


def test_a_plain_sum_is_whole_numbers_times_a_scale():
    true = np.random.default_rng(1).integers(-3, 4, SIZE)
    spread = CHARGE_SUMS["plain_charge"].spread
    detector = {"charge_power": -0.1, "charge_scale": 1.2, "charge_noise": 0}
    seen = measure(detector, plain_charge=true / spread, jet_charge=5.0, hard_charge=5.0)
    charges = seen["jet_charge"] * spread / 1.2
    np.testing.assert_allclose(charges, np.rint(charges), atol=1e-9)
    assert np.mean(np.rint(charges) == true) > 0.8


@pytest.mark.parametrize(("power", "expected"), [(0, 1), (0.25, 1.5), (0.5, 2), (0.75, 3), (1, 4)])
def test_the_charge_is_interpolated_between_the_simulated_powers(power, expected):
    detector = {"charge_power": power, "charge_scale": 0.8, "charge_noise": 0}
    seen = measure(detector, plain_charge=1.0, jet_charge=2.0, hard_charge=4.0)
    assert seen["jet_charge"].mean() == pytest.approx(0.8 * BEST_FIDELITY * expected, abs=0.01)


@pytest.mark.parametrize(("noise", "correlation"), [(0, BEST_FIDELITY), (1, 0)])
def test_a_noisy_charge_keeps_its_spread(noise, correlation):
    """Without the other two sums, the one that there is stands in for them."""
    true = np.random.default_rng(1).normal(size=SIZE)
    detector = {"charge_power": 0.8, "charge_scale": 1, "charge_noise": noise}
    charge = measure(detector, jet_charge=true)["jet_charge"]
    assert charge.std() == pytest.approx(1, abs=0.02)
    assert np.corrcoef(charge, true)[0, 1] == pytest.approx(correlation, abs=0.02)


def test_jets_without_true_substructure_get_only_a_charm_score():
    assert list(measure()) == ["charm_score"]
