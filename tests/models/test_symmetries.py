from functools import cache

import numpy as np
import pytest
import tensorflow as tf
from hypothesis import given
from hypothesis import strategies as st

import cpt_tf
from cpt_tf.batches.noise import event_noise
from cpt_tf.events.kinematics import wrap
from cpt_tf.events.topology import DAUGHTERS
from support import random_inputs, random_model

PRESETS = pytest.mark.parametrize("preset", ["compact", "paper"])
SEEDS, COUNTS = st.integers(0, 999), st.lists(st.integers(3, 9), min_size=2, max_size=4)
# Random weights amplify float32's rounding, most where a direction is a mean of opposite ones.
TOLERANCE = 2e-3
TOPS = {"compact": 2, "paper": 3}
model_of = cache(
    lambda preset, **more: random_model(preset=preset, num_tops=TOPS[preset], decays=None, **more)
)


def tops(model, inputs):
    """Every column but those that give an object's index, with two draws if there are any."""
    if model.predicts_decays:
        inputs = inputs | {"noise": event_noise(inputs, 0, (2, *model.noise_shape))}
    columns = {name: values.numpy() for name, values in model.serve(inputs).items()}
    for name in DAUGHTERS if model.predicts_decays else ():
        pt = np.take_along_axis(inputs["pt"], index := columns.pop(f"{name}_index"), 1)
        columns[f"{name}_object"] = np.where(index < 0, 0, pt)
    return {k: v for k, v in columns.items() if not k.startswith("object_") and k != "valid"}


def is_angle(name):
    return name.endswith("_phi") and "cos" not in name


def is_rapidity(name):
    return name.endswith("_y") and "abs" not in name


def gap(found, expected):
    gaps = []
    for name, values in expected.items():
        change = found[name] - values
        gaps.append(np.abs(wrap(change) if is_angle(name) else change / (1 + np.abs(values))).max())
    return np.max(gaps)


def covariance_gap(model, inputs, boost, turn, boosted=True):
    moved = inputs | {"y": inputs["y"] + np.float32(boost) * boosted}
    moved["phi"] = wrap(inputs["phi"] + np.float32(turn))
    expected = tops(model, inputs)
    expected = {k: x + boost * is_rapidity(k) + turn * is_angle(k) for k, x in expected.items()}
    if boost:  # a draw's tops say where they are, and these are defined in the laboratory
        for name in ("delta_abs_y", "cos_theta_r", "cos_theta_n"):
            expected.pop(f"sample_{name}", None)
    return gap(tops(model, moved), expected)


@PRESETS
@given(SEEDS, COUNTS, st.floats(-2, 2), st.floats(-np.pi, np.pi))
def test_covariant_under_boosts_and_rotations(preset, seed, counts, boost, turn):
    inputs = random_inputs(np.random.default_rng(seed), counts)
    assert covariance_gap(model_of(preset), inputs, boost, turn) < TOLERANCE


@PRESETS
@pytest.mark.parametrize(("boost", "turn"), [(1, 0), (0, 1)])
def test_the_same_check_fails_with_absolute_angles(preset, boost, turn):
    inputs = random_inputs(np.random.default_rng(0), [5, 7])
    assert covariance_gap(model_of(preset, attention="absolute"), inputs, boost, turn) > 0.1


@PRESETS
def test_missing_momentum_left_at_zero_tells_where_the_detector_is(preset):
    inputs = random_inputs(np.random.default_rng(0), [5, 7])
    visible = inputs["kind"] != cpt_tf.Kind.MET
    assert covariance_gap(model_of(preset), inputs, 1.0, 0, boosted=visible) > 5 * TOLERANCE


@PRESETS
@given(SEEDS, COUNTS, st.integers(0, 4))
def test_invariant_under_order_padding_and_batch(preset, seed, counts, spare):
    rng, model = np.random.default_rng(seed), model_of(preset)
    inputs = random_inputs(rng, counts)
    order, changed = rng.permutation(max(counts) + spare), {}
    for name, values in inputs.items():
        fill = -1 if name == "kind" else np.nan
        values = np.where(inputs["kind"] < 0, fill, values).astype(values.dtype)
        changed[name] = np.pad(values[:1], [(0, 0), (0, spare)], constant_values=fill)[:, order]
    expected = {name: values[:1] for name, values in tops(model, inputs).items()}
    assert gap(tops(model, changed), expected) < TOLERANCE


@PRESETS
def test_ragged_input_equals_padded(preset):
    inputs = random_inputs(np.random.default_rng(0), [3, 8, 5])
    ragged = {name: tf.RaggedTensor.from_tensor(x, [3, 8, 5]) for name, x in inputs.items()}
    found = {name: x.numpy() for name, x in model_of(preset).columns(ragged).items()}
    expected = {k: x for k, x in tops(model_of(preset), inputs).items() if k in found}
    assert gap(found, expected) < TOLERANCE


@PRESETS
@given(SEEDS, st.sampled_from([1e-3, 1, 30]))
def test_pt_is_never_negative(preset, seed, scale):
    inputs = random_inputs(np.random.default_rng(seed), [2, 6, 9])
    inputs["pt"] *= scale
    assert (tops(model_of(preset), inputs)["top_pt"] >= 0).all()


@PRESETS
@pytest.mark.parametrize("trained", [False, True])
def test_degenerate_events_keep_outputs_and_gradients_finite(preset, trained):
    model = (
        model_of(preset)
        if trained
        else cpt_tf.CovariantParticleTransformer(TOPS[preset], preset, width=8)
    )
    # One object; two coincident; two exactly opposite; a lepton with no missing momentum.
    inputs = {
        "kind": [[0, -1], [0, 0], [0, 0], [3, 5]],
        "pt": [[50, 0], [50, 50], [50, 50], [50, 0]],
        "phi": [[0, 0], [1, 1], [0, np.pi], [0, 0]],
        "y": np.zeros((4, 2)),
        "mass": np.zeros((4, 2)),
    }
    inputs = {k: tf.constant(v, tf.int32 if k == "kind" else tf.float32) for k, v in inputs.items()}
    truth = {"tops": tf.ones((4, TOPS[preset], 4)), "parent": tf.zeros((4, 2))}
    with tf.GradientTape() as tape:
        outputs = model(inputs)
        loss = cpt_tf.MatchedLoss(preset)(truth, outputs)
    for values in (
        *tf.nest.flatten(outputs),
        *map(tf.convert_to_tensor, tape.gradient(loss, model.trainable_weights)),
    ):
        assert np.isfinite(values).all()
