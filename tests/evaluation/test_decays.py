import awkward as ak
import numpy as np
import pytest

import cpt_tf
from cpt_tf.evaluation.decay_metrics import measure_channel, measure_decays
from cpt_tf.evaluation.decays import DecayComparison


def oracle(events, rng):
    """The true decays, with m(tt) smeared by 20 GeV, and draws of the right width."""
    objects, size = events.indexed().objects, len(events)
    columns = {f"object_{name}": objects[name] for name in ("role", "kind", "index")}
    columns["object_top"] = ak.where(objects["role"] >= 0, objects["parent"], -1)
    for name in ("pt", "y", "phi", "mass", "sign"):
        columns[f"top_{name}"] = events.truth[name].to_numpy()
    columns |= {name: events.truth[name].to_numpy() for name in ("up_pt", "up_y")}
    columns |= cpt_tf.pair_observables(events)
    columns["ttbar_mass"] = rng.normal(columns["ttbar_mass"], 20)
    columns["sample_ttbar_mass"] = rng.normal(columns["ttbar_mass"][:, None], 20, (size, 30))
    return columns | {"top_assignment_probability": rng.random((size, 2))}


def measured(events, columns):
    return measure_channel(DecayComparison.of(events, columns), np.ones(len(events), bool))


def test_known_errors_are_measured(events):
    figures = measured(events, oracle(events, np.random.default_rng(0)))
    assert [share["value"] for share in figures["shares"].values()] == pytest.approx([1] * 5)
    assert figures["widths"]["ttbar_mass"]["value"] == pytest.approx(39.8, rel=0.06)
    assert figures["widths"]["neutrino_pz"]["value"] == 0
    draws = figures["draws"]["ttbar_mass"]
    assert draws["coverage"]["value"] == pytest.approx(0.68, abs=0.03)
    assert draws["width"]["value"] == pytest.approx(39.8 * 2**0.5, rel=0.06)
    assert draws["spectrum_gap"] < 0.04
    matrix = np.array(figures["migration"]["cos_phi"]["matrix"])
    assert [np.trace(matrix), matrix.sum()] == pytest.approx([events.weight.sum()] * 2)
    stated = [fifth["stated"] for fifth in figures["calibration"]]
    assert stated == pytest.approx([0.1, 0.3, 0.5, 0.7, 0.9], abs=0.03)


def test_the_linearity_is_the_fraction_of_a_tilt_that_the_estimates_follow(events):
    rng = np.random.default_rng(0)
    columns = oracle(events, rng)
    true = columns["cos_phi"]
    columns["cos_phi"] = estimate = rng.normal(0.4 * true, 0.2)
    figures = measured(events, columns)
    linearity = figures["linearity"]
    assert (
        set(linearity)
        == set(figures["correlation"])
        == {*cpt_tf.pair_observables(events), "top_pt"}
    )
    weight = events.weight
    tilted = weight * (1 + 0.3 * true)
    moved, true_move = (
        x @ (tilted / tilted.sum() - weight / weight.sum()) for x in (estimate, true)
    )
    assert linearity["cos_phi"]["value"] == pytest.approx(moved / true_move)
    assert linearity["cos_phi"]["error"] == pytest.approx(0.2 / true.std() / 2000**0.5, rel=0.25)
    assert linearity["top_pt"]["value"] == pytest.approx(1)


@pytest.mark.parametrize(("roles", "right", "down"), [([0, 2, 1], 1, 0), ([1, 0, 2], 0, None)])
def test_only_a_swap_of_the_ws_jets_is_forgiven(roles, right, down, events):
    events = events[ak.to_numpy(ak.all(events.truth["decay"] == 0, 1))]
    columns = oracle(events, np.random.default_rng(0))
    role = columns["object_role"]
    columns["object_role"] = ak.unflatten(np.array([*roles, -1])[ak.flatten(role)], ak.num(role))
    shares = measured(events, columns)["shares"]
    assert shares["all_tops_right"]["value"] == pytest.approx(right)
    assert shares["all_groups_right"]["value"] == pytest.approx(1)
    assert shares.get("down_type_right", {}).get("value") == down


def test_b_jets_in_each_others_tops_spoil_the_groups(events):
    columns = oracle(events, np.random.default_rng(0))
    top, role = columns["object_top"], columns["object_role"]
    columns["object_top"] = ak.where(role == 0, 1 - top, top)
    assert measured(events, columns)["shares"]["all_groups_right"]["value"] == 0


def test_channels_have_their_branching_fractions(events):
    channels = measure_decays(DecayComparison.of(events, oracle(events, np.random.default_rng(0))))
    shares = {name: figures["events"] / len(events) for name, figures in channels.items()}
    expected = {"all-hadronic": 0.45, "lepton + jets": 0.3, "dilepton": 0.05, "with taus": 0.2}
    assert shares == pytest.approx(expected, abs=0.04)
