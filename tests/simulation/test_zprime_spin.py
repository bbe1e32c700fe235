"""The decay weight of a Z′'s tops, against closed forms and against explicit spinors."""

import itertools

import numpy as np
import pytest

from cpt_tf.simulation.spin import MAX_ZPRIME_WEIGHT, Couplings, decay_weight, zprime_weight

TOP_MASS = 173.0
# The weight is linear in each direction, so its mean over these six is its mean over the sphere.
SIX_DIRECTIONS = np.concatenate([np.eye(3), -np.eye(3)])

# The chiral basis, in which the first two components are left-handed.
PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
GAMMA_0 = np.kron([[0, 1], [1, 0]], np.eye(2))
GAMMA = np.array([*(np.kron([[0, 1], [-1, 0]], sigma) for sigma in PAULI), GAMMA_0])
GAMMA_5 = np.diag([-1, -1, 1, 1])
METRIC = np.array([-1, -1, -1, 1])  # momenta are px, py, pz, E


def random_direction(rng):
    direction = rng.normal(size=3)
    return direction / np.linalg.norm(direction)


def top_pair(beta, direction):
    """A top and an antitop in their rest frame."""
    energy = TOP_MASS / np.sqrt(1 - beta**2)
    return [energy * np.array([*(sign * beta * direction), 1]) for sign in (1, -1)]


def daughter(top, direction):
    """A massless particle that has this direction, and a third of the mass, in the top's frame."""
    velocity = top[:3] / top[3]
    gamma = top[3] / TOP_MASS
    along = velocity @ direction
    momentum = direction + velocity * (gamma**2 / (gamma + 1) * along + gamma)
    return TOP_MASS / 3 * np.array([*momentum, gamma * (1 + along)])


def random_production(rng):
    tops = top_pair(rng.uniform(0.05, 0.99), random_direction(rng))
    couplings = {
        "top": Couplings(*rng.normal(size=2)),
        "quark": Couplings(*rng.normal(size=2)),
        "quark_side": rng.choice([-1, 1]),
    }
    return tops, couplings


def weight_of(tops, directions, couplings):
    return zprime_weight(tops, list(map(daughter, tops, directions)), **couplings)


def mean_over_decays(function, tops, couplings):
    """Of `weight * function(a, b)`, for isotropic directions a and b of the two leptons."""
    pairs = itertools.product(SIX_DIRECTIONS, repeat=2)
    return np.mean([weight_of(tops, pair, couplings) * function(*pair) for pair in pairs])


def test_the_mean_weight_is_one():
    rng = np.random.default_rng(0)
    for _ in range(20):
        assert mean_over_decays(lambda a, b: 1, *random_production(rng)) == pytest.approx(1)


def test_the_weight_is_between_zero_and_four():
    rng = np.random.default_rng(1)
    weights = []
    for _ in range(1000):
        tops, couplings = random_production(rng)
        weights.append(weight_of(tops, [random_direction(rng), random_direction(rng)], couplings))
    assert 0 <= min(weights) < 0.05
    assert 3 < max(weights) <= MAX_ZPRIME_WEIGHT


def test_left_handed_tops_reach_the_largest_weight():
    """Their l+ goes backwards in the top's frame, and the l- along the top."""
    k = np.array([0.6, 0, 0.8])
    couplings = {"top": Couplings(1, 1), "quark": Couplings(1, 1), "quark_side": 1}
    weight = weight_of(top_pair(0.99999, k), [-k, k], couplings)
    assert weight == pytest.approx(MAX_ZPRIME_WEIGHT, abs=0.01)


def test_vector_couplings_give_the_spins_of_quark_annihilation_in_qcd():
    rng = np.random.default_rng(2)
    for _ in range(20):
        tops, _ = random_production(rng)
        downs = [daughter(top, random_direction(rng)) for top in tops]
        found = zprime_weight(tops, downs, Couplings(0.4, 0), Couplings(-0.7, 0), quark_side=1)
        assert found == pytest.approx(decay_weight(tops, downs, from_gluons=False))


@pytest.mark.parametrize(("vector", "axial"), [(1, 1), (1, -1), (0.387, 1), (1, 0), (0, 1)])
def test_a_fast_top_has_the_polarisation_of_its_couplings(vector, axial):
    """With a vector coupling to the incoming quark, it does not depend on the angle."""
    k = np.array([0.6, 0, 0.8])
    tops = top_pair(0.99999, k)
    couplings = {"top": Couplings(vector, axial), "quark": Couplings(1, 0), "quark_side": 1}
    expected = -2 * vector * axial / (vector**2 + axial**2)
    assert mean_over_decays(lambda a, b: 3 * a @ k, tops, couplings) == pytest.approx(
        expected, abs=1e-3
    )
    assert mean_over_decays(lambda a, b: 3 * b @ k, tops, couplings) == pytest.approx(
        -expected, abs=1e-3
    )


def test_at_threshold_the_top_has_the_spin_of_a_left_handed_quark():
    """That is against the quark's motion, wherever the top goes. So it has a part along r."""
    tops = top_pair(1e-4, np.array([0.6, 0, 0.8]))
    for side in (1, -1):
        couplings = {"top": Couplings(1, 0.3), "quark": Couplings(1, 1), "quark_side": side}
        spin = [mean_over_decays(lambda a, b, i=i: 3 * a[i], tops, couplings) for i in range(3)]
        assert spin == pytest.approx([0, 0, -side], abs=1e-3)


def slashed(momentum):
    return np.tensordot(METRIC * momentum, GAMMA, 1)


def spinor(momentum, chirality):
    """Solves the massless Dirac equation, so it serves as both u and v. Left-handed is -1."""
    _, states = np.linalg.eigh(np.tensordot(momentum[:3], PAULI, 1))  # helicity -1, then +1
    parts = [states[:, 0], np.zeros(2)] if chirality < 0 else [np.zeros(2), states[:, 1]]
    return np.sqrt(2 * momentum[3]) * np.concatenate(parts)


def barred(momentum, chirality):
    return spinor(momentum, chirality).conj() @ GAMMA_0


def vertex(couplings):
    return GAMMA @ (couplings.vector * np.eye(4) - couplings.axial * GAMMA_5)


def three_body_decay(top, rng):
    """The lepton, the neutrino and the b quark, 120° apart in the top's frame."""
    first = random_direction(rng)
    across = np.cross(first, random_direction(rng))
    across /= np.linalg.norm(across)
    angles = np.radians([0, 120, 240])
    return [daughter(top, np.cos(angle) * first + np.sin(angle) * across) for angle in angles]


def squared_amplitude(tops, decays, top, quark, quark_side):
    """Of q qbar → Z′ → b l+ ν bbar l- νbar, over that of two unpolarised decays."""
    (antilepton, neutrino, b), (lepton, antineutrino, antib) = decays
    w_plus = slashed(barred(neutrino, -1) @ GAMMA @ spinor(antilepton, -1))
    w_minus = slashed(barred(lepton, -1) @ GAMMA @ spinor(antineutrino, -1))
    top_line = barred(b, -1) @ w_plus @ (slashed(tops[0]) + TOP_MASS * np.eye(4))
    antitop_line = (TOP_MASS * np.eye(4) - slashed(tops[1])) @ w_minus @ spinor(antib, -1)
    top_current = top_line @ vertex(top) @ antitop_line

    incoming = tops[0][3] * np.array([0, 0, quark_side, 1])
    opposite = tops[0][3] * np.array([0, 0, -quark_side, 1])
    total = 0
    for chirality in (-1, 1):
        quark_current = barred(opposite, chirality) @ vertex(quark) @ spinor(incoming, chirality)
        total += abs(METRIC * quark_current @ top_current) ** 2
    for parent, (down, up, bottom) in zip(tops, decays, strict=True):
        total /= (METRIC * parent @ down) * (METRIC * up @ bottom)
    return total


def test_the_weight_follows_the_amplitude_of_the_whole_decay_chain():
    rng = np.random.default_rng(3)
    for _ in range(10):
        tops, couplings = random_production(rng)
        ratios = []
        for _ in range(8):
            decays = [three_body_decay(top, rng) for top in tops]
            weight = zprime_weight(tops, [decay[0] for decay in decays], **couplings)
            ratios.append(squared_amplitude(tops, decays, **couplings) / weight)
        assert ratios == pytest.approx([ratios[0]] * len(ratios), rel=1e-8)
