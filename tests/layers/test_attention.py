import keras
import numpy as np
import pytest
import tensorflow as tf

from cpt_tf import layers
from support import ROUNDING, randomised


def particles(counts, width, seed):
    rng, size = np.random.default_rng(seed), sum(counts)
    features, y, phi = (
        tf.RaggedTensor.from_row_lengths(rng.normal(size=shape).astype(np.float32), counts)
        for shape in ((size, width), size, size)
    )
    return features, layers.directions_of(y, phi)


@pytest.mark.parametrize("width", [8, 136])  # wide layers take another path through the heads
@pytest.mark.parametrize("cross", [False, True])
@pytest.mark.parametrize("settings", [{}, {"pair_width": 0}, {"uniform": True}], ids=str)
def test_factorised_attention_equals_the_literal_formula(width, cross, settings):
    features, directions = particles([3, 1, 4], width, 0)
    context = particles([2, 5, 1], width, 1) if cross else ()
    results = []
    for literal in (False, True):
        layer = layers.CovariantAttention(heads=2, literal=literal, **settings)
        layer.build((None, width))
        randomised(layer)
        with tf.GradientTape() as tape:
            tape.watch(inputs := [features.flat_values, directions.flat_values])
            message = layer(features, directions, *context).flat_values
            total = tf.reduce_sum(tf.sin(message))
        gradients = tape.gradient(total, inputs + layer.weights, unconnected_gradients="zero")
        results.append([message, *map(tf.convert_to_tensor, gradients)])
    assert max(np.abs(gradient).max() for gradient in results[0][1:3]) > 0.01
    for factorised, literal in zip(*results, strict=True):
        np.testing.assert_allclose(factorised, literal, **ROUNDING)


@pytest.mark.parametrize("settings", [{"pair_width": 0}, {}, {"update_directions": True}], ids=str)
def test_a_block_gives_the_same_for_ragged_and_for_nan_padded_input(settings):
    features, directions = particles([3, 1, 4], 8, 0)
    block = layers.AttentionBlock(heads=2, **settings)
    block.build((None, 8))
    ragged, mask = randomised(block)(features, directions), tf.sequence_mask([3, 1, 4])
    padded = block(features.to_tensor(np.nan), directions.to_tensor(np.nan), mask=mask)
    np.testing.assert_allclose(ragged.features.flat_values, padded.features[mask], **ROUNDING)
    np.testing.assert_allclose(ragged.directions.flat_values, padded.directions[mask], **ROUNDING)
    moved = not np.allclose(ragged.directions.flat_values, directions.flat_values)
    assert moved == ("update_directions" in settings)


def test_a_new_direction_update_is_the_identity():
    features, directions = particles([3, 2], 8, 0)
    new, stretch = layers.DirectionUpdate()(features, features, directions)
    np.testing.assert_allclose(new.flat_values, directions.flat_values, atol=1e-6)
    np.testing.assert_allclose(stretch.flat_values, 0, atol=1e-6)


def test_set2set_gives_different_outputs_whatever_the_order():
    features = particles([4], 8, 0)[0].to_tensor()
    layer = layers.Set2Set(3)
    layer.build((None, 8))
    outputs = randomised(layer)(features)[0]
    np.testing.assert_allclose(outputs, layer(features[:, ::-1])[0], **ROUNDING)
    assert not np.allclose(outputs[:, 0], outputs[:, 1], atol=1e-2)


def test_layers_make_a_functional_model_that_serialises(tmp_path):
    x, omega = keras.Input((None, 8)), keras.Input((None, 3))
    hidden = layers.Encoder(depth=1, heads=2)(layers.MLP(8, 8)(x), omega)
    hidden = layers.Gate()(hidden, layers.CovariantAttention(heads=2)(hidden, omega))
    model = randomised(keras.Model([x, omega], layers.Set2Set(2)(hidden)[0]))
    model.save(tmp_path / "own.keras")
    inputs = [part.to_tensor() for part in particles([4, 4], 8, 0)]
    np.testing.assert_array_equal(
        keras.saving.load_model(tmp_path / "own.keras")(inputs), model(inputs)
    )
