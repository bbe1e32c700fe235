"""The fits, on outcomes whose right corrections are known."""

import numpy as np
import pytest

from cpt_tf.calibration.fitting import Trials, fit, held_out
from cpt_tf.events.groups import observable_groups
from cpt_tf.tasks.calibration import Calibration
from cpt_tf.tasks.corrections import corrected_columns

EVENTS = 8000
SHAPE = (EVENTS, 2)


def trials_with(rng, outcomes, weight=None, **columns):
    columns = {
        "top_pt": rng.exponential(120, SHAPE) + 10,
        "top_y": rng.normal(0, 1.2, SHAPE),
        "top_leptonic_probability": rng.integers(0, 2, SHAPE),
        "top_assignment_probability": rng.uniform(size=SHAPE),
        "top_y_sigma": np.ones(SHAPE),
    } | columns
    columns = {name: values.astype(np.float32) for name, values in columns.items()}
    weight = np.ones(EVENTS) if weight is None else weight
    return Trials(columns, outcomes(columns), weight, np.arange(EVENTS) % 4)


def test_widths_that_are_wrong_in_one_group_come_to_hold_in_every_group():
    rng = np.random.default_rng(0)

    def outcomes(columns):
        is_hadronic = 1 - columns["top_leptonic_probability"]
        true_sigma = 0.8 + 1.2 * is_hadronic * columns["top_assignment_probability"]
        return {"top_y_sigma": np.abs(rng.normal(0, true_sigma))}

    before = trials_with(rng, outcomes)
    after = held_out(before)
    groups = observable_groups(*list(before.columns.values())[:4])
    assert (
        np.mean(before.outcomes["top_y_sigma"][groups["hadronic, probability above 0.7"]] < 1) < 0.5
    )
    for label, group in groups.items():
        error = 0.47 / np.sqrt(group.sum())
        coverage = np.mean(after.outcomes["top_y_sigma"][group] < 1)
        assert coverage == pytest.approx(0.683, abs=3 * error), label
    np.testing.assert_allclose(
        after.outcomes["top_y_sigma"] * after.columns["top_y_sigma"],
        before.outcomes["top_y_sigma"],
        rtol=1e-5,
    )


def test_negative_weights_subtract():
    # A quarter of the events are three times too wide, and as many with weight -1 cancel them.
    rng = np.random.default_rng(1)
    kind = np.arange(EVENTS) // (EVENTS // 4)
    factors = np.abs(rng.normal(0, np.where(kind < 2, 1.5, 4.5)[:, None], SHAPE))
    trials = trials_with(rng, lambda _: {"top_y_sigma": factors}, np.where(kind == 3, -1.0, 1.0))
    sigma = corrected_columns(trials.columns, fit(trials))["top_y_sigma"]
    assert np.median(sigma) == pytest.approx(1.5, rel=0.06)


def test_a_probability_that_is_too_high_is_lowered_and_zero_stays_zero():
    rng = np.random.default_rng(2)
    stated = np.maximum(rng.uniform(-0.1, 1, SHAPE), 0)
    name = "top_assignment_probability"
    is_right = (rng.random(SHAPE) < stated**2).astype(float)
    trials = trials_with(rng, lambda _: {name: is_right}, **{name: stated})
    found = corrected_columns(trials.columns, fit(trials))[name].numpy()
    assert np.abs(found - stated**2).max() < 0.04
    assert (found[stated == 0] == 0).all()


def test_the_sign_that_is_written_stays_the_likelier():
    rng = np.random.default_rng(3)
    name = "top_sign_probability"
    is_right = (rng.random(SHAPE) < 0.4).astype(float)
    trials = trials_with(rng, lambda _: {name: is_right}, **{name: rng.uniform(0.5, 0.99, SHAPE)})
    found = corrected_columns(trials.columns, fit(trials))[name].numpy()
    assert (found.min(), np.median(found)) == (0.5, 0.5)


def test_stored_coefficients_keep_their_meaning():
    """A hadronic top of 450 GeV at y = 0.55, with a probability of 1/2."""
    values = {"pt": 449, "y": -0.55, "leptonic_probability": 0, "assignment_probability": 0.5}
    columns = {f"top_{name}": np.float32([[x]]) for name, x in (values | {"y_sigma": 2}).items()}
    # The constant, four knots in pT, three in |y|, and four in the probability for each channel.
    width = (0.1, 9, 9, 9, 0.2, 0.2, 0.4, 9, 9, 9, 9, 9, 9, -0.4, -0.6, 9)
    # For each channel: the constant, ln p and ln (1 - p).
    chance = (9, 9, 9, 1, 1, -1)
    stored = Calibration(2000, {"top_y_sigma": width, "top_assignment_probability": chance})
    found = corrected_columns(columns, stored)
    assert found["top_y_sigma"].numpy() == pytest.approx(2 * np.exp(0.1 + 0.2 + 0.3 - 0.5), 1e-4)
    assert found["top_assignment_probability"].numpy() == pytest.approx(1 / (1 + np.exp(-1)), 1e-4)
