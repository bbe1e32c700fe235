import numpy as np
import pytest

from cpt_tf.events.resolution import pair_by_delta_r, resolution


def test_resolution_is_a_gaussians_sigma_and_ignores_tails():
    values = np.random.default_rng(0).normal(1, 2, 100_000)
    values[values > 5] = 1e6
    assert resolution(values, np.ones(len(values))) == pytest.approx(2, rel=0.02)


def test_negative_weights_cancel_positive_ones():
    rng = np.random.default_rng(0)
    values = np.concatenate([rng.normal(0, 1, 100_000), rng.normal(0, 5, 60_000)])
    weights = np.repeat([1, 1, -1], [100_000, 30_000, 30_000])
    assert resolution(values, weights) == pytest.approx(1, rel=0.03)


def test_pairing_wraps_phi_and_leaves_out_spare_tops():
    true = np.array([[[1, 0, 3.1, 1], [1, 0, 0, 1], [np.nan] * 4]])
    predicted = np.array([[[1, 2, 1, 1], [1, 0, 0.5, 1], [1, 0, -3.1, 1]]])
    assert np.array(pair_by_delta_r(predicted, true)).tolist() == [[0, 0], [0, 1], [2, 1]]
