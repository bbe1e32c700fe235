import awkward as ak
import numpy as np
import pytest

import cpt_tf
from cpt_tf import Kind
from cpt_tf.simulation.detector import apply_detector

CUTS = cpt_tf.Selection(20, jet_max_abs_y=4.7, large_jet_pt=200)
SIZE = 20_000


def detect(event):
    events = cpt_tf.Events.from_arrays({k: np.tile(v, (SIZE, 1)) for k, v in event.items()})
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
    assert ak.all(electron["kind"] == int(Kind.ELECTRON))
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
