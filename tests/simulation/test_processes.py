import awkward as ak
import numpy as np
import pytest

import cpt_tf
from cpt_tf import Kind
from cpt_tf.events.kinematics import COORDINATES, near, total
from cpt_tf.simulation.large_jets import _soft_drop_mass
from cpt_tf.simulation.processes import draw_masses
from cpt_tf.simulation.recipe import Recipe
from cpt_tf.simulation.shards import plan_shards


def simulate(process, events, **options):
    recipe = Recipe(process, events, mpi=False, preselection=False, **options)
    return next(plan_shards(recipe))(np.random.default_rng(0))


@pytest.fixture(scope="module")
def zprime():
    return simulate("zprime", 150, mass=(3000.0,), decay="lepton-jets")


def test_a_zprime_peaks_at_its_mass_and_its_tops_fill_large_jets(zprime):
    assert np.quantile(total(zprime.truth)["mass"], 0.8) == pytest.approx(3000, rel=0.06)
    jets = zprime.objects[zprime.objects["kind"] == int(Kind.LARGE_JET)]
    assert ak.min(jets["pt"]) >= 200
    assert ak.all(jets["role"] == -1)
    tops = zprime.truth[(zprime.truth["decay"] == 0) & (zprime.truth["pt"] > 600)]
    assert ak.mean(near(tops, jets, 0.3)) > 0.95
    assert np.median(ak.flatten(jets["mass"][near(jets, tops, 0.3)])) == pytest.approx(168, abs=12)


def test_a_b_jet_beside_its_lepton_stays_and_does_not_hold_it(zprime):
    objects, top = zprime.objects, zprime.truth[zprime.truth["decay"] > 0][:, 0]
    leptons = objects[(objects["kind"] == 3) | (objects["kind"] == 4)]
    jets = objects[(objects["role"] == 0) & near(objects, leptons, 0.4)]
    assert ak.sum(ak.num(jets)) > 40
    assert np.median(ak.flatten(jets["pt"] / top["b_pt"])) == pytest.approx(0.95, abs=0.1)


def test_soft_drop_removes_a_soft_wide_prong():
    pt, phi = np.array([[300.0, 200, 20]]), np.array([[0, 0.3, -0.6]])
    parts = {"px": pt * np.cos(phi), "py": pt * np.sin(phi), "pz": 0 * pt, "E": pt}
    constituents = ak.zip({name: ak.Array(values.tolist()) for name, values in parts.items()})
    expected = np.sqrt(2 * 300 * 200 * (1 - np.cos(0.3)))
    assert _soft_drop_mass(constituents, 0.8) == pytest.approx([expected])


def test_toponium_is_a_singlet_at_the_threshold():
    observables = cpt_tf.pair_observables(simulate("toponium", 250, decay="dilepton"))
    assert np.median(observables["ttbar_mass"]) == pytest.approx(345, abs=2)
    assert -3 * observables["cos_phi"].mean() == pytest.approx(-1, abs=0.27)


def test_both_tops_share_a_mass_that_varies():
    events = simulate("ttbar", 60, top_mass=(145.0, 200.0), mass=(400.0, 5000.0))
    masses = events.truth["mass"].to_numpy()
    assert np.median(abs(masses[:, 0] - masses[:, 1])) < 3
    assert masses.mean(1).std() > 8
    assert np.log(total(events.truth)["mass"]).std() > 0.3
    assert events.count(Kind.LARGE_JET).sum() == 0
    assert events.resonances is None


def test_a_range_of_masses_is_even_in_the_logarithm_above_the_threshold():
    rng = np.random.default_rng(0)
    settings = (draw_masses("zprime", (200,), (100, 6400), rng) for _ in range(2000))
    poles = [float(dict(line.split(" = ") for line in lines)["32:m0"]) for lines in settings]
    assert np.quantile(poles, [0, 0.25, 0.5, 1]) == pytest.approx([400, 800, 1600, 6400], rel=0.08)


def test_a_higgs_boson_is_kept_with_its_b_quarks_and_their_jets():
    events = simulate("ttH", 100, higgs_decay="bb")
    higgs = events.resonances
    for field, code in (("pdg_id", 25), ("first_pdg_id", 5), ("second_pdg_id", -5)):
        assert higgs[field].tolist() == [[code]] * 100
    quarks = [
        ak.zip({c: higgs[f"{name}_{c}"] for c in COORDINATES}) for name in ("first", "second")
    ]
    assert total(ak.concatenate(quarks, 1))["mass"] == pytest.approx(125, abs=0.5)
    jets = events.objects[events.objects["resonance"] == 0]
    assert ak.mean(ak.num(jets)) > 1.1
    assert ak.mean(jets["flavour"] == 5) > 0.95


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ("ttbar --mass 500", "--top-mass"),
        ("toponium --mass 340 350", "--top-mass"),
        ("zprime --mass 300", "above two tops"),
        ("zprime --mass 3000 1000", "lower and upper"),
        ("zprime --mass 1000 2000 3000", "lower and upper"),
        ("zprime --mass nan", "lower and upper"),
        ("ttbar --top-mass 17", "from 100"),
        ("ttbar --higgs-decay bb", "ttH and LHE"),
        ("ttbar --large-jet-pt 0", "at least 50"),
    ],
)
def test_bad_masses_and_decays(arguments, reason, refused):
    assert reason in refused("simulate", *arguments.split(), "--events", 5, "--output", "a.root")


@pytest.mark.parametrize(("process", "leptons"), [("wjets", 1), ("zjets", 2), ("multijet", 0)])
def test_a_background_has_its_leptons_and_no_tops(process, leptons, tmp_path):
    path = tmp_path / "background.root"
    cpt_tf.simulate(process, path, 60, mpi=False, preselection=False, jobs=1)
    events = cpt_tf.read_events(path)
    assert np.bincount(events.count(cpt_tf.Kind.ELECTRON, cpt_tf.Kind.MUON)).argmax() == leptons
    assert not events.labelled.any()
    with pytest.raises(cpt_tf.InputError, match="has no tops"):
        cpt_tf.simulate(process, tmp_path / "other.root", 60, decay="dilepton")
