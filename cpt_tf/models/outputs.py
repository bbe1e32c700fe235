"""From a model's raw outputs to the prediction columns, in stock TensorFlow operations."""

import math
from collections.abc import Mapping

import tensorflow as tf

from cpt_tf.events.columns import PREDICTION_COLUMNS
from cpt_tf.events.kinds import NO_PARENT, Kind
from cpt_tf.events.topology import DAUGHTERS
from cpt_tf.layers.decay.observables import PAIR_OBSERVABLES
from cpt_tf.layers.decay.pair import opening_cosines, other, pair_momentum
from cpt_tf.layers.objects import Objects
from cpt_tf.layers.packing import Tensor

MAX_DECAY_PRODUCTS = 3
Columns = dict[str, Tensor]
# The outputs that have the tops on the axis after the events'.
BY_TOP = (
    "tops", "widths", "belongs", "sign_logits", "leptonic_logits", "filled",
    "assignment_probability", "daughters", "angles",
)  # fmt: skip


def prediction_columns(outputs: Mapping[str, Tensor], objects: Objects) -> Columns:
    """The last block's tops by name. Absent tops, and all of an invalid event's, are NaN."""
    outputs = {**outputs, "tops": outputs["momenta"][:, -1]}
    if "membership" in outputs:
        outputs["belongs"] = tf.transpose(tf.exp(outputs["membership"][:, -1, :, :-1]), [0, 2, 1])
    if "observables" in outputs:
        outputs |= _top_first(outputs)

    tops = _named("top", outputs["tops"])
    if "widths" in outputs:
        pt_width, y_width, phi_width = tf.unstack(outputs["widths"], 3, axis=-1)
        tops["top_pt_sigma"] = tops["top_pt"] * pt_width
        tops |= {"top_y_sigma": y_width, "top_phi_sigma": phi_width}
    if "daughters" in outputs:
        tops |= _decays(outputs)

    columns, present = {"valid": objects.valid}, _present(outputs, objects)
    if "count_logits" in outputs:
        columns["num_tops"] = tf.reduce_sum(tf.cast(present, tf.int32), 1)
    columns |= _only(present, tops)
    if "observables" in outputs:
        columns |= _only(objects.valid, _of_pair(outputs["observables"]))
    if "membership" in outputs:
        assignable = objects.mask & tf.not_equal(objects.kind, int(Kind.MET))
        allowed = tf.cast(assignable[:, None] & present[..., None], tf.float32)
        probability = tf.transpose(outputs["belongs"] * allowed, [0, 2, 1])
        columns["object_probability"] = probability
        if "filled" in outputs:
            columns |= _joint_assignment(outputs["filled"] * allowed[:, :, None])
        else:
            none = tf.exp(outputs["membership"][:, -1, :, -1])
            columns["object_top"] = _likeliest_tops(probability, none)
    return columns


def sample_columns(outputs: Mapping[str, Tensor], objects: Objects, noise: Tensor) -> Columns:
    """The draws by name: `[events, draws]`, or `[events, draws, tops]`."""
    tops, angles = outputs["drawn_tops"], outputs["drawn_angles"]
    chance = (1 + tf.math.erf(noise[..., -1] / math.sqrt(2))) / 2
    is_top = chance < tf.sigmoid(outputs["sign_logits"])[:, None]
    of_pair: Columns = {}
    if "observables" in outputs:
        keeps = is_top[:, :, :1, None]
        tops, angles = (tf.where(keeps, x, x[:, :, ::-1]) for x in (tops, angles))
        is_top = tf.zeros_like(is_top) | [True, False]
        distance = tf.abs(tops[..., 1])
        values = [*pair_momentum(tops), distance[..., 0] - distance[..., 1]]
        of_pair = _of_pair(tf.stack([*values, *opening_cosines(angles)], -1))
    by_top = _named("top", tops) | {"top_sign": tf.where(is_top, 1, -1)}
    if of_pair:
        by_top |= _spin_angles(angles * [[1, 1, 1], [1, 1, -1]])
    columns = _only(_present(outputs, objects)[:, None], by_top)
    columns |= _only(objects.valid[:, None], of_pair)
    return {f"sample_{name}": values for name, values in columns.items()}


def azimuth(cos: Tensor, sin: Tensor) -> Tensor:
    """atan2 of a unit vector, by the half angle: ONNX has only atan."""
    half = 2 * tf.atan(sin / (1 + tf.abs(cos)))
    return tf.where(cos >= 0, half, tf.where(sin >= 0, math.pi, -math.pi) - half)


def _present(outputs: Mapping[str, Tensor], objects: Objects) -> Tensor:
    """`[events, tops]`."""
    most = outputs["momenta"].shape[2]
    count = tf.cast(objects.valid, tf.int32) * most
    if "count_logits" in outputs:
        count = tf.minimum(count, tf.argmax(outputs["count_logits"], -1, tf.int32) + 1)
    return tf.range(most) < count[:, None]


def _only(where: Tensor, columns: Columns) -> Columns:
    return {
        name: tf.where(where, values, tf.constant(PREDICTION_COLUMNS[name].absent, values.dtype))
        for name, values in columns.items()
    }


def _top_first(outputs: Mapping[str, Tensor]) -> Columns:
    keeps = outputs["sign_logits"][:, 0] >= 0
    ordered = {}
    for name in filter(outputs.__contains__, BY_TOP):
        values = outputs[name]
        where = tf.reshape(keeps, [-1] + [1] * (values.shape.rank - 1))
        ordered[name] = tf.where(where, values, other(values))
    return ordered


def _named(prefix: str, momenta: Tensor) -> Columns:
    pt, y, cos, sin, mass = tf.unstack(momenta, 5, axis=-1)
    values = {"pt": pt, "y": y, "phi": azimuth(cos, sin), "mass": mass}
    return {f"{prefix}_{name}": x for name, x in values.items()}


def _decays(outputs: Mapping[str, Tensor]) -> Columns:
    logits = outputs["sign_logits"]
    columns = {
        "top_sign": tf.where(logits >= 0, 1, -1),
        "top_sign_probability": tf.sigmoid(tf.abs(logits)),
        "top_leptonic_probability": tf.sigmoid(outputs["leptonic_logits"]),
        "top_assignment_probability": tf.minimum(outputs["assignment_probability"], 1.0),
    }
    for name, values in _named("", outputs["daughters"]).items():
        for daughter, column in zip(DAUGHTERS, tf.unstack(values, 3, axis=-1), strict=True):
            columns[daughter + name] = column
    if "angles" in outputs:
        # One of each, also where nothing tells them apart.
        columns["top_sign"] = tf.abs(columns["top_sign"]) * [1, -1]
        columns |= _spin_angles(outputs["angles"])
    return columns


def _spin_angles(angles: Tensor) -> Columns:
    values = tf.unstack(tf.clip_by_value(angles, -1.0, 1.0), 3, axis=-1)
    return {f"cos_theta_{axis}": x for axis, x in zip("krn", values, strict=True)}


def _of_pair(observables: Tensor) -> Columns:
    columns = dict(zip(PAIR_OBSERVABLES, tf.unstack(observables, 6, axis=-1), strict=True))
    return columns | {k: tf.clip_by_value(columns[k], -1.0, 1.0) for k in ("cos_phi", "cos_han")}


def _joint_assignment(filled: Tensor) -> Columns:
    """From one-hot `[events, tops, 3, objects]`. Counting from 1 leaves 0 for none."""

    def place(one_hot: Tensor) -> Tensor:
        numbers = tf.cast(tf.range(tf.shape(one_hot)[-1]) + 1, tf.float32)
        return tf.cast(tf.reduce_sum(one_hot * numbers, -1), tf.int32) - 1

    indices = tf.unstack(place(filled), 3, axis=-1)
    by_object = tf.transpose(filled, [0, 3, 1, 2])
    return {
        "object_top": place(tf.reduce_sum(by_object, 3)),
        "object_role": place(tf.reduce_sum(by_object, 2)),
        **{f"{name}_index": x for name, x in zip(DAUGHTERS, indices, strict=True)},
    }


def _likeliest_tops(probability: Tensor, none: Tensor) -> Tensor:
    """Without decays: each object goes to its likeliest top, or none, and each top keeps three."""
    choice, confidence = tf.argmax(probability, -1, tf.int32), tf.reduce_max(probability, -1)
    wanted = confidence > none

    places = tf.range(tf.shape(choice)[1])
    mine, theirs = confidence[:, :, None], confidence[:, None]
    ahead = (theirs > mine) | (tf.equal(theirs, mine) & (places < places[:, None]))
    rivals = ahead & wanted[:, None] & tf.equal(choice[:, :, None], choice[:, None])
    kept = wanted & (tf.reduce_sum(tf.cast(rivals, tf.int32), -1) < MAX_DECAY_PRODUCTS)
    return tf.where(kept, choice, NO_PARENT)
