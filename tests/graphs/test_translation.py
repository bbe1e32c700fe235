"""Each TensorFlow operation that is translated gives the same in ONNX Runtime and in C."""

import numpy as np
import onnxruntime
import pytest
import tensorflow as tf

from cpt_tf.graphs.c.compiled import Compiled, compiler
from cpt_tf.graphs.c.source import generate
from cpt_tf.graphs.nodes import in_order
from cpt_tf.graphs.onnx_writer import to_onnx
from cpt_tf.graphs.sizes import EVENTS, OBJECTS, Unsupported, at_least, quotient
from cpt_tf.graphs.tracing import translate
from cpt_tf.layers.basic import Norm, dot
from support import needs

SPECS = {"x": tf.TensorSpec([None, None]), "kind": tf.TensorSpec([None, None], tf.int32)}
W = np.random.default_rng(0).normal(size=(37, 37)).astype(np.float32) / 4
UNARY = (
    tf.abs, tf.sign, tf.floor, tf.exp, tf.sin, tf.cos, tf.atan, tf.tanh, tf.sinh, tf.cosh,
    tf.sigmoid, tf.square, tf.negative, tf.nn.softplus, tf.nn.relu, tf.nn.elu, tf.nn.gelu,
    tf.nn.leaky_relu, tf.math.erf, tf.math.erfc, tf.math.expm1, tf.math.reciprocal,
)  # fmt: skip


def operations(x, kind):
    events, objects = tf.unstack(tf.shape(x))
    wide = tf.sin(x[..., None] * W[0] * 8 + W[1])
    pairs, sums = x[:, :, None] - x[:, None], tf.reduce_sum(wide, 1)
    best, places = tf.math.top_k(tf.floor(sums), 5)
    heads = tf.reshape(wide[..., 1:], [events, objects, 4, 9])
    shared = dot(wide, W, W[2])
    first = tf.stack([tf.range(events), tf.argmin(x, 1, tf.int32)], -1)
    return {
        "object_unary": tf.stack([function(x) for function in UNARY], -1),
        "object_far": tf.stack([f(x * 90) for f in (tf.sigmoid, tf.tanh, tf.nn.softplus)], -1),
        "object_powers": tf.abs(x) ** x + tf.math.rsqrt(tf.abs(x)) + tf.math.log1p(tf.abs(x)),
        "object_whole": tf.stack([kind // 3, kind % 3, kind % -3, tf.cast(x * 3, tf.int32)], -1),
        "object_angle": tf.atan2(x * tf.cast(kind % 2, tf.float32), tf.cast(kind, tf.float32)),
        "object_turned": tf.atan2(x, x[:, :1] * tf.cast(kind // 2, tf.float32)),
        "object_rest": x % 0.7 + tf.math.divide_no_nan(x, tf.cast(kind, tf.float32)),
        "object_flag": tf.where(x > 0, kind >= 2, tf.math.is_finite(x) & tf.not_equal(kind, 0)),
        "object_clipped": tf.clip_by_value(x, -0.5, 0.5) + tf.maximum(tf.minimum(x, -1.0), 1.0),
        "object_blank": tf.where(kind[:, :1] > 0, wide[..., 3], np.nan),
        "object_hot": tf.one_hot(kind, 4) + tf.tile(x[..., None], [1, 1, 4]),
        "object_norm": Norm()(dot(wide, np.triu(W)) * 2 + 1),
        "object_shared": (shared * 3 + 1) * 2 + shared,
        "object_attention": tf.nn.softmax(tf.matmul(wide, shared, transpose_b=True)) @ wide,
        "object_pairs": tf.reduce_max(tf.nn.log_softmax(pairs), 1) + tf.reduce_mean(pairs, 2),
        "object_heads": tf.einsum("eihd,nhd->eihn", heads, W[:5, :36].reshape(5, 4, 9)),
        "object_shifted": tf.pad(x, [[0, 0], [1, 0]], constant_values=7)[:, :-1],
        "strided": sums[:, ::-3] + sums[:, -1:] + x[:, -1:],
        "leading": tf.math.top_k(tf.pad(x, [[0, 0], [0, 3]]), 4).values,
        "best": best,
        "places": places,
        "chosen": tf.gather(sums, places, batch_dims=1),
        "lowest": tf.gather_nd(wide, first),
        "parts": tf.stack(tf.split(sums[:, :36], 4, -1)[::-1], 1),
        "extremes": tf.stack([f(kind, 1) for f in (tf.reduce_max, tf.reduce_min)], -1),
        "total": tf.reduce_sum(kind, 1),
        "any": tf.reduce_any(kind > 4, 1) | tf.reduce_all(x > 0, 1),
        "count": tf.fill([events], objects * 2 + 1),
    }  # fmt: skip


def program(function, events=EVENTS):
    names = []

    def listed(*inputs):
        names.extend(columns := function(*inputs))
        return list(columns.values())

    traced = tf.function(listed, list(SPECS.values()), autograph=False).get_concrete_function()
    return translate(traced, list(SPECS), names, events)


@pytest.mark.parametrize("runtime", ["onnx", "c"])
def test_every_operation_equals_tensorflows(runtime, tmp_path):
    if runtime == "c":
        needs(compiler(), "a C compiler")
        source = generate(program(operations, 1), path := tmp_path / "all.c")
        source.write(path)
        run = Compiled(path, source.interface, [*compiler(), "-O2", "-Wall", "-Wextra", "-Werror"])
    else:
        session = onnxruntime.InferenceSession(to_onnx(program(operations)).SerializeToString())
        names = [output.name for output in session.get_outputs()]
        run = lambda inputs: dict(zip(names, session.run(None, inputs), strict=True))  # noqa: E731
    rng = np.random.default_rng(1)
    for shape in ((1, 1), (3, 7), (2, 19), (9, 30)):
        x, kind = rng.normal(size=shape), rng.integers(-4, 6, shape)
        inputs = {"x": x.astype(np.float32), "kind": kind.astype(np.int32)}
        found = run(inputs)
        for name, expected in operations(*map(tf.constant, inputs.values())).items():
            np.testing.assert_allclose(found[name], expected, 2e-5, 2e-5, err_msg=name, strict=True)


@pytest.mark.parametrize("objects", [0, 5])
def test_onnx_takes_no_events(objects):
    model = to_onnx(program(operations), padding=-1)
    inputs = {name: np.ones((0, objects), spec.dtype.name) for name, spec in SPECS.items()}
    session = onnxruntime.InferenceSession(model.SerializeToString())
    found = session.run(["object_heads", "best"], inputs)
    assert [x.shape for x in found] == [(0, objects, 4, 5), (0, 5)]


def test_a_user_can_fix_the_sizes_of_an_onnx_file():
    model = to_onnx(program(operations), padding=-1)
    for value in model.graph.input:
        for axis, length in zip(value.type.tensor_type.shape.dim, (1, 8), strict=True):
            axis.dim_value = length
    inputs = {name: np.ones((1, 8), spec.dtype.name) for name, spec in SPECS.items()}
    assert onnxruntime.InferenceSession(model.SerializeToString()).run(["count"], inputs) == [17]


def test_shapes_and_products_of_weights_are_worked_out_beforehand():
    def layer(x, kind):
        hidden = dot(tf.stack([x, x * x], -1), tf.constant(W[:2]) @ W, W[0]) / 4 - 1
        return {"y": Norm()(hidden) + tf.zeros_like(hidden)}

    kinds = [node.kind for node in in_order(program(layer).outputs.values())]
    steps = [kind for kind in kinds if kind not in ("input", "constant", "reshape")]
    assert steps == ["mul", "concat", "dense", "norm"]


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: tf.math.lgamma(x), "the operation Lgamma"),
        (lambda x: x[:, :3], "a slice that needs a least number of objects"),
        (lambda x: x[:, -2:], "a slice that needs"),
        (lambda x: tf.split(x, [2, -1], 1)[0], "a slice that needs"),
        (lambda x: tf.math.top_k(x, 4).values, "a top_k that needs"),
        (lambda x: tf.gather(x, [0, 3], axis=1), "a gather that needs"),
        (lambda x: tf.argmax(x[:, 1:], 1), "an argmax that needs"),
        (lambda x: tf.range(tf.shape(x)[1] - 2), "a shape that needs"),
        (lambda x: tf.zeros([tf.cast(x[0, 0], tf.int32)]), "depends on an event's values"),
    ],
)
def test_what_cannot_be_translated_is_named(function, message):
    with pytest.raises(Unsupported, match=message):
        program(lambda x, kind: {"y": function(x)})


def test_sizes_are_polynomials():
    assert quotient(EVENTS * (OBJECTS * OBJECTS - 1) * 6, (OBJECTS + 1) * 2) == 3 * EVENTS * (
        OBJECTS - 1
    )
    assert OBJECTS + 2 - OBJECTS == 2
    assert at_least(OBJECTS, 1) and not at_least(OBJECTS, 2) and not at_least(200, OBJECTS)
    assert at_least(OBJECTS * OBJECTS, OBJECTS) and not at_least(OBJECTS * OBJECTS, 2 * OBJECTS)
    with pytest.raises(Unsupported):
        quotient(OBJECTS, 2)
