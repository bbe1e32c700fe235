import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cpt_tf
from cpt_tf.simulation.spin import correlation

HARD_PROCESS_ONLY = ["PartonLevel:ISR = off", "PartonLevel:FSR = off", "HadronLevel:all = off"]
SPEEDS, COSINES = st.floats(0, 0.999), st.floats(-1, 1)


def coefficients(events, below=np.inf):
    """D, C_kk, C_rr and C_nn, and their errors."""
    pair = cpt_tf.pair_observables(events)
    terms = [-3 * pair["cos_phi"], *(-9 * pair[f"cos_theta_{axis}"].prod(1) for axis in "krn")]
    terms = np.array(terms)[:, pair["ttbar_mass"] < below]
    return terms.mean(1), terms.std(1) / terms.shape[1] ** 0.5


def simulated(source, path, size, pythia=(), **options):
    settings = {"mpi": False, "preselection": False, "jobs": 1}
    cpt_tf.simulate(source, path, size, pythia=[*HARD_PROCESS_ONLY, *pythia], **settings, **options)
    return cpt_tf.read_events(path)


def test_jets_of_partons_have_no_charge_and_no_quark_score(tmp_path):
    objects = simulated("ttbar", tmp_path / "partons.root", 200).to_arrays()
    for name in ("object_jet_charge", "object_quark_score"):
        assert not np.any(objects.get(name, 0))


@given(COSINES)
def test_gluons_make_a_singlet_at_threshold(cos):
    assert correlation(0, cos, from_gluons=True) == pytest.approx((-1, -1, -1, 0))


@given(SPEEDS, COSINES)
def test_quarks_make_a_triplet(beta, cos):
    assert sum(correlation(beta, cos, from_gluons=False)[:3]) == pytest.approx(1)


@given(SPEEDS, COSINES, st.booleans())
def test_no_decay_has_a_weight_outside_zero_to_two(beta, cos, from_gluons):
    kk, rr, nn, rk = correlation(beta, cos, from_gluons=from_gluons)
    assert np.abs([nn, *np.linalg.eigvalsh([[kk, rk], [rk, rr]])]).max() <= 1 + 1e-9


@pytest.mark.slow
def test_the_correlations_are_those_of_the_full_matrix_element(shared, tmp_path):
    ours = simulated("ttbar", tmp_path / "on.root", 20_000, decay="dilepton")
    theirs = cpt_tf.read_events(shared / "delphes/ttbar_dilepton.root")
    for below in (np.inf, 400):
        (found, error), (wanted, other) = coefficients(ours, below), coefficients(theirs, below)
        assert np.all(np.abs(found - wanted) < 3 * np.hypot(error, other))


def test_the_correlations_can_be_switched_off(tmp_path):
    on = simulated("ttbar", tmp_path / "on.root", 2000)
    off = simulated("ttbar", tmp_path / "off.root", 2000, spin_correlations=False)
    assert coefficients(on, 400)[0][0] == pytest.approx(-0.5, abs=0.2)
    assert coefficients(off, 400)[0][0] == pytest.approx(0, abs=0.2)


def test_a_heavy_zprimes_tops_are_mostly_left_handed(tmp_path):
    """Pythia's Z′ has the Z's couplings: v = 0.387 and a = 1 for the top."""
    options = {"mass": 3000, "large_jet_pt": 5000}
    on = simulated("zprime", tmp_path / "on.root", 500, **options)
    off = simulated("zprime", tmp_path / "off.root", 500, spin_correlations=False, **options)
    for events, expected in ((on, -2 * 0.387 / (0.387**2 + 1)), (off, 0)):
        polarisation = 3 * cpt_tf.pair_observables(events)["cos_theta_k"].mean()
        assert polarisation == pytest.approx(expected, abs=0.17)


def test_a_slow_zprimes_tops_take_the_spin_of_the_quark(tmp_path):
    """A left-handed quark's spin points backwards, and the pair mostly goes the quark's way."""
    left_handed = [f"Zprime:{name} = 1" for name in ("vd", "ad", "vu", "au")]
    settings = [*left_handed, "PhaseSpace:mHatMax = 400"]
    tops = simulated("zprime", tmp_path / "slow.root", 500, settings, mass=370).truth
    # For a slow top, this is nearly the cosine of the fermion's angle to the beam in its frame.
    along_beam = np.tanh(tops["down_y"] - tops["y"]).to_numpy()
    forwards = np.sign(tops["y"].to_numpy().sum(1, keepdims=True))
    assert np.mean(3 * along_beam * forwards * tops["sign"].to_numpy()) < -0.2


def test_a_decayed_file_keeps_its_angles(public, tmp_path):
    """Without showers, only the beam remnants move the daughters, by a few GeV."""
    path = public / "ttbar_decayed.lhe"
    truth = simulated(path, tmp_path / "out.root", 20).truth
    rows = [line.split() for line in path.read_text().split("<event>")[1].splitlines()]
    downs = [row for row in rows if len(row) == 13 and row[1] == "1" and abs(int(row[0])) % 2]
    wanted = [np.hypot(float(row[6]), float(row[7])) for row in downs if abs(int(row[0])) != 5]
    assert sorted(truth["down_pt"][0]) == pytest.approx(sorted(wanted), abs=3)
