import awkward as ak
import numpy as np
import pytest

import cpt_tf
from cpt_tf import Kind
from cpt_tf.events.columns import JET_INPUTS
from cpt_tf.simulation.detector import RANGES, apply_detector
from cpt_tf.simulation.substructure import CHARGE_SUMS

CUTS = cpt_tf.Selection(20, jet_max_abs_y=4.7, large_jet_pt=200)
SIZE = 20_000


def detect(event, size=SIZE):
    events = cpt_tf.Events.from_arrays({k: np.tile(v, (size, 1)) for k, v in event.items()})
    return apply_detector(events, CUTS, np.random.default_rng(0)).objects


@pytest.fixture(scope="module")
def seen():
    """Each event has b, charm, light, soft and forward jets, and a muon, all at their own φ."""
    event = {
        "pt": [100, 100, 100, 18, 100, 50, 0],
        "y": [0, 0, 0, 0, 3.5, 0, 0],
        "phi": [-2.5, -1.5, -0.5, 0.5, 1.5, 2.5, 0],
        "mass": [10, 10, 10, 2, 10, 0, 0],
        "kind": [1, 0, 0, 0, 0, Kind.MUON, Kind.MET],
        "flavour": [5, 4, 0, 0, 5, 0, 0],
        "index": [1, 2, 3, 4, 5, 6, 7],
    }
    return ak.flatten(detect(event))


@pytest.fixture(scope="module")
def boosted():
    """An electron 0.25 from a b jet, and opposite them a top in one jet, small and large."""
    event = {
        "pt": [500, 400, 1500, 1500, 0],
        "y": [0, 0.25, 0, 0, 0],
        "phi": [0, 0, 3, 3, 0],
        "mass": [20, 0, 170, 170, 0],
        "kind": [1, Kind.ELECTRON, 1, Kind.LARGE_JET, Kind.MET],
        "flavour": [5, 0, 5, 0, 0],
        "index": [1, 2, 3, 4, 5],
    }
    objects = detect(event)
    return [ak.firsts(objects[objects["index"] == index]) for index in event["index"]]


def test_tag_rates_and_efficiencies(seen):
    rates = [ak.mean(seen["kind"][seen["index"] == index]) for index in (1, 2, 3, 5)]
    assert rates == pytest.approx([0.725, 0.14, 0.01, 0], rel=0.2, abs=1e-9)
    assert ak.sum(seen["kind"] == 4) / SIZE == pytest.approx(0.89, abs=0.01)


def test_jets_are_smeared_and_migrate_up_across_the_cut(seen):
    pt = seen["pt"][seen["index"] == 3]
    assert np.median(pt) == pytest.approx(102.5, abs=0.5)
    assert ak.std(pt) == pytest.approx(10, abs=1)
    assert 0.25 < ak.sum(seen["index"] == 4) / SIZE < 0.6
    assert ak.min(seen["pt"][seen["kind"] <= 1]) >= 20


def test_pileup_jets_are_soft_and_often_forward(seen):
    pileup = seen[(seen["index"] == 0) & (seen["kind"] <= 1)]
    assert len(pileup) / SIZE == pytest.approx(0.2, abs=0.04)
    assert ak.mean(pileup["pt"]) == pytest.approx(28, abs=1)
    assert ak.mean(abs(pileup["y"]) > 2.5) == pytest.approx(0.63, abs=0.05)


def test_what_is_mismeasured_goes_missing(seen):
    assert 20 < ak.mean(seen["pt"][seen["kind"] == 5]) < 35


def test_a_working_point_passes_as_many_b_jets_as_it_says(seen):
    bottom, charm, light = (seen["working_point"][seen["index"] == index] for index in (1, 2, 3))
    assert ak.mean(bottom < 1) == pytest.approx(0.855, abs=0.01)  # the loosest rungs' mean
    assert ak.mean(bottom < 1) > ak.mean(charm < 1) > 4 * ak.mean(light < 1)
    jets = seen[seen["kind"] <= 1]
    assert ak.all((jets["working_point"] > 0) & (jets["working_point"] < 1) | (jets["kind"] == 0))
    assert ak.all(seen["working_point"][seen["kind"] > 1] == 0)


def test_tags_fade_at_high_pt(boosted):
    assert ak.mean(boosted[2]["kind"]) == pytest.approx(0.41, abs=0.04)


def test_a_lepton_that_fails_isolation_ends_up_in_its_jet(boosted):
    jet, electron = boosted[:2]
    is_lost = ak.is_none(electron)
    assert 0.6 < ak.mean(is_lost) < 0.8
    # It becomes a jet of its own only where the jet's axis is smeared too far away to cover it.
    assert ak.mean(electron["kind"] == int(Kind.ELECTRON)) > 0.995
    assert ak.mean(jet["pt"][is_lost]) == pytest.approx(890, rel=0.02)
    assert ak.mean(jet["y"][is_lost]) == pytest.approx(0.25 * 4 / 9, abs=0.01)
    assert ak.mean(jet["pt"][~is_lost]) == pytest.approx(495, rel=0.02)
    assert ak.mean(ak.is_none(jet[~is_lost])) == pytest.approx(0.65, abs=0.03)


def test_a_large_jet_errs_with_its_small_one_and_adds_nothing_to_the_missing_momentum(boosted):
    small, large, met = boosted[2:]
    for name in ("pt", "mass"):
        assert ak.corr(small[name], large[name]) > 0.75
    assert np.median(large["mass"].to_numpy()) == pytest.approx(168, abs=3)
    along = met["pt"] * np.cos(met["phi"] - 3)
    assert ak.linear_fit(small["pt"], along)["slope"] == pytest.approx(-0.95, abs=0.08)


def test_only_jets_have_scores_and_the_other_charge_sums_are_dropped():
    """The muon and the missing momentum start with values too, which must not stay."""
    event = {
        "pt": [100, 100, 50, 0],
        "y": [0, 3.5, 0, 0],
        "phi": [-2, 0, 2, 0],
        "mass": [10, 10, 0, 0],
        "kind": [0, 0, Kind.MUON, Kind.MET],
        "flavour": [0, 0, 0, 0],
        "index": [1, 2, 3, 4],
    }
    event |= dict.fromkeys(("quark_score", *CHARGE_SUMS), (0.5, 0.5, 0.5, 0.5))
    seen = ak.flatten(detect(event, size=3000))
    assert not {"plain_charge", "hard_charge"} & set(seen.fields)
    is_jet = seen["kind"] <= 1
    central = seen[is_jet & (abs(seen["y"]) <= 2.5)]
    forward = seen[is_jet & (abs(seen["y"]) > 2.5)]
    for name in JET_INPUTS:
        assert ak.all(seen[name][~is_jet] == 0)
        # A plain sum of charges may be 0. Index 0 is a pile-up jet.
        assert ak.mean(central[name][central["index"] == 1] != 0) > 0.9
        assert ak.mean(central[name][central["index"] == 0] != 0) > 0.85
    assert ak.all((forward["charm_score"] == 0) & (forward["jet_charge"] == 0))
    assert ak.mean(forward["quark_score"] > 0) == pytest.approx(0.5, abs=0.04)


def test_events_without_true_scores_and_charges_get_only_a_charm_score(seen):
    assert not {"quark_score", *CHARGE_SUMS} & set(seen.fields)
    bottom, charm, light = (seen["charm_score"][seen["index"] == index] for index in (1, 2, 3))
    assert ak.mean(charm) > ak.mean(bottom) > ak.mean(light) > 0


@pytest.mark.parametrize("constant", [-0.01, 0.04])
def test_a_jets_angles_have_a_constant_term(constant, monkeypatch):
    """At 400 GeV the other term is 0.2 / √400. A constant below zero is none."""
    monkeypatch.setitem(RANGES, "jet_resolution", (1, 1))
    monkeypatch.setitem(RANGES, "jet_angle", (constant, constant))
    event = {
        "pt": [400, 400],
        "y": [0, 0],
        "phi": [0, 3],
        "mass": [20, 0],
        "kind": [0, Kind.MUON],
        "flavour": [0, 0],
        "index": [1, 2],
    }
    seen = ak.flatten(detect(event, size=3000))
    jets = seen[seen["index"] == 1]
    for name in ("y", "phi"):
        assert ak.std(jets[name]) == pytest.approx(np.hypot(0.01, max(constant, 0)), rel=0.04)
    assert ak.all(seen["y"][seen["index"] == 2] == 0)
