"""No GPU is at hand, so TensorFloat-32 is emulated."""

import numpy as np
import pytest
import tensorflow as tf

import cpt_tf
from cpt_tf.batches.by_length import padded_inputs
from cpt_tf.graphs.c.compiled import compiler
from cpt_tf.graphs.precision import full_precision
from cpt_tf.prediction import compiled
from support import needs, random_model

DROPPED_BITS = 13


@pytest.fixture
def model(monkeypatch):
    """While TensorFlow's switch is on, its eager products round their factors to 10 bits."""
    exact = tf.matmul

    def rounded(x):
        bits = np.asarray(x, np.float32).view(np.int32) + (1 << DROPPED_BITS - 1)
        return (bits >> DROPPED_BITS << DROPPED_BITS).view(np.float32)

    def matmul(a, b, *args, **kwargs):
        if tf.executing_eagerly() and tf.config.experimental.tensor_float_32_execution_enabled():
            a, b = rounded(a), rounded(b)
        return exact(a, b, *args, **kwargs)

    model = random_model(preset="paper", decoder_blocks=1)
    monkeypatch.setattr(tf, "matmul", matmul)
    return model


def test_the_export_check_is_made_in_full_precision(model, events, tmp_path):
    inputs = padded_inputs(events[:16])
    with full_precision():
        exact = model.columns(inputs)["top_y"]
    assert np.abs(model.columns(inputs)["top_y"] - exact).max() > 1e-4
    assert cpt_tf.export(model, tmp_path / "m.onnx").difference < 2e-5
    assert tf.config.experimental.tensor_float_32_execution_enabled()


def test_the_compiler_is_not_blamed(model, events, monkeypatch):
    needs(compiler(), "a C compiler")
    monkeypatch.setattr(compiled, "FLAGS", ("-O0",))
    monkeypatch.setattr(compiled, "LEAST_AGREEING_FRACTION", 1)
    assert compiled._build(model, events[:64]) is not None
