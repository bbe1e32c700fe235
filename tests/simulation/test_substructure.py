import awkward as ak
import numpy as np
import pytest

from cpt_tf import Selection
from cpt_tf.simulation.objects import cluster_jets, prompt_particles
from cpt_tf.simulation.recipe import Recipe
from cpt_tf.simulation.record import Record
from cpt_tf.simulation.shards import plan_shards
from cpt_tf.simulation.substructure import CHARGE_SUMS, substructure

PION, KAON, PROTON, NEUTRON, PHOTON, NEUTRINO = 211, 321, 2212, 2112, 22, 12


def record_of(*events):
    """Each event is a list of massless final particles, as (PDG code, pT, y, φ)."""
    pdg, pt, y, phi = np.array([particle for event in events for particle in event], float).T
    return Record(
        size=len(events),
        event=np.repeat(np.arange(len(events)), [len(event) for event in events]),
        pdg=pdg.astype(int),
        final=np.ones(len(pdg), bool),
        mother=np.full(len(pdg), -1),
        momentum=(pt * np.cos(phi), pt * np.sin(phi), pt * np.sinh(y), pt * np.cosh(y)),
    )


def one_jet(*particles, jet_pt):
    """The substructure of a jet with these particles, as (PDG code, pT)."""
    record = record_of([(code, pt, 0, 0) for code, pt in particles])
    members = ak.Array([[list(range(len(particles)))]])
    columns = substructure(record, members, ak.Array([[float(jet_pt)]]))
    return {name: values[0, 0] for name, values in columns.items()}


def unscaled(columns, name):
    return columns[name] * CHARGE_SUMS[name].spread


def test_the_charge_sums_weigh_by_three_powers_of_pt():
    jet = one_jet((PION, 64), (-KAON, 16), (PROTON, 4), (PHOTON, 16), jet_pt=100)
    assert unscaled(jet, "plain_charge") == pytest.approx(1 - 1 + 1)
    assert unscaled(jet, "jet_charge") == pytest.approx(0.8 - 0.4 + 0.2)
    assert unscaled(jet, "hard_charge") == pytest.approx(0.64 - 0.16 + 0.04)


@pytest.mark.parametrize(
    ("code", "charge"),
    [
        *((code, 1) for code in (PION, KAON, PROTON, 3222)),  # the last is Σ+
        *((code, -1) for code in (11, 13, 3112, 3312, 3334)),  # e-, μ-, Σ-, Ξ- and Ω-
        *((code, 0) for code in (PHOTON, NEUTRON, 130, 310, 3122, 3322)),  # K_L, K_S, Λ and Ξ0
    ],
)
def test_an_antiparticle_has_the_opposite_charge(code, charge):
    for sign in (1, -1):
        jet = one_jet((sign * code, 30), jet_pt=30)
        assert [unscaled(jet, name) for name in CHARGE_SUMS] == pytest.approx([sign * charge] * 3)


def test_particles_below_half_a_gev_do_not_count():
    hard = [(PION, 20), (PHOTON, 10)]
    assert one_jet(*hard, (PION, 0.49), (PHOTON, 0.49), jet_pt=31) == one_jet(*hard, jet_pt=31)
    assert unscaled(one_jet(*hard, (PION, 0.51), jet_pt=31), "plain_charge") == pytest.approx(2)


@pytest.mark.parametrize(
    ("particles", "jet_pt", "score"),
    [(13, 50, 1 / 2), (26, 50, 1 / 9), (26, 50 * 2 ** (1 / 0.42), 1 / 2)],
)
def test_the_quark_score_compares_the_number_of_particles_with_the_usual(particles, jet_pt, score):
    jet = one_jet(*[(PHOTON, 1)] * particles, jet_pt=jet_pt)
    assert jet["quark_score"] == pytest.approx(score)


def clustered(*events):
    record = record_of(*events)
    prompt = prompt_particles(record, np.full(len(record.pdg), -1))
    return cluster_jets(record, prompt, Selection(), np.random.default_rng(0))


def test_each_jet_keeps_its_own_particles_through_sorting_and_cuts():
    """Some particles are not clustered, and some jets are too soft or too far forward."""
    jets = clustered(
        [
            (NEUTRINO, 80, 0, 0),
            (PION, 20, 0, 0),
            (PION, 10, 0, 0),
            (PROTON, 70, 3.2, 1),
            (-PION, 50, 1, 2),
            (KAON, 10, -1, -2),
        ],
        [(PION, 5, 0, 0)],
        [(NEUTRINO, 5, 0, 0)],
        [
            (PION, 9, 6, 0),
            (-PION, 10, 0, 1),
            (PHOTON, 90, 0, -1),
            (-PION, 10, 0, 1),
            (KAON, 45, -2, 3),
            (-PION, 20, 0, 1),
            (PHOTON, 15, -2, 3),
        ],
    )
    assert ak.num(jets).to_list() == [2, 0, 0, 3]
    jets = ak.flatten(jets)
    assert jets["pt"].to_list() == pytest.approx([50, 30, 90, 60, 40])
    assert unscaled(jets, "plain_charge").to_list() == pytest.approx([-1, 2, 0, 1, -3])
    assert unscaled(jets, "hard_charge").to_list() == pytest.approx([-1, 1, 0, 0.75, -1])


def test_a_batch_without_any_jet():
    jets = clustered([(PION, 5, 0, 0)], [(NEUTRINO, 5, 0, 0)])
    assert jets["jet_charge"].to_list() == jets["quark_score"].to_list() == [[], []]


@pytest.fixture(scope="module")
def top_pairs():
    recipe = Recipe("ttbar", 250, mpi=False, preselection=False, decay="all-hadronic")
    return next(plan_shards(recipe))(np.random.default_rng(0))


@pytest.mark.parametrize("name", CHARGE_SUMS)
def test_the_jets_of_a_w_plus_are_more_positive_than_those_of_a_w_minus(name, top_pairs):
    objects = top_pairs.objects
    jets = objects[objects["role"] > 0]
    sign = top_pairs.truth["sign"][jets["parent"]]
    assert ak.mean(jets[name][sign > 0]) > 0.2
    assert ak.mean(jets[name][sign < 0]) < -0.2
    assert ak.std(objects[name][objects["kind"] <= 1]) == pytest.approx(1, abs=0.2)


def test_the_quark_score_falls_with_a_jets_mass_over_pt(top_pairs):
    objects = ak.flatten(top_pairs.objects)
    jets = objects[objects["kind"] <= 1]
    assert ak.corr(jets["quark_score"], jets["mass"] / jets["pt"]) < -0.3
    assert ak.all((jets["quark_score"] > 0) & (jets["quark_score"] <= 1))
    for name in ("quark_score", *CHARGE_SUMS):
        assert ak.all(objects[name][objects["kind"] > 1] == 0)
