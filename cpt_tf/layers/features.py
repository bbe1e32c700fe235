"""What the network is told of each object and of each pair of objects.

All but the absolute features are invariant under boosts and rotations. `omega` is ω_ij from
`geometry.relative`, and `products` is `2 p_i · p_j`.
"""

import tensorflow as tf

from cpt_tf.events.kinds import JETS, LEPTONS, Kind
from cpt_tf.layers.kinematics import cosh, neutrino_gap, outer, smooth_mass, summed
from cpt_tf.layers.objects import Objects
from cpt_tf.layers.packing import Tensor
from cpt_tf.layers.scaling import log_pt, peak, scaled_object_pt, soft


def paper_features(objects: Objects) -> Tensor:
    """pT / 100 GeV, m / 10 GeV and the one-hot kind: `[events, objects, 8]`."""
    scaled = tf.stack([objects.pt / 100, objects.mass / 10], -1)
    return tf.concat([scaled, objects.one_hot_kind], -1)


def absolute_features(objects: Objects) -> Tensor:
    """The paper's features and the direction, for models that are not covariant."""
    return tf.concat([paper_features(objects), objects.directions], -1)


def object_features(objects: Objects, omega: Tensor) -> Tensor:
    """Each object's own features, and the whole event in its frame: `[events, objects, 14]`."""
    event = summed(objects, tf.cast(objects.mask, tf.float32)[:, None], omega)
    num_jets = tf.reduce_sum(objects.of_kind(*JETS), 1, keepdims=True)
    features = [
        tf.tanh(objects.pt / 300) * 3,
        scaled_object_pt(objects.pt),
        tf.math.log(objects.mass + 2) - 2,
        objects.charge,
        soft(event.px / 30),
        soft(event.py / 30),
        event.y,
        num_jets / 3 - 1.5 + tf.zeros_like(event.y),
    ]
    return tf.concat([tf.stack(features, -1), objects.one_hot_kind], -1)


def pair_features(
    objects: Objects, omega: Tensor, products: Tensor, top_mass: float, w_mass: float
) -> Tensor:
    """ω_ij, and how well each pair fits the decay of a top: `[events, i, j, features]`."""
    delta_y, cos, sin = tf.unstack(omega, 3, axis=-1)
    object_squared = tf.square(objects.mass)
    pair_squared = products + object_squared[:, :, None] + object_squared[:, None]
    log_pts = log_pt(objects.pt)
    features = [
        delta_y,
        cos,
        sin,
        tf.math.log(tf.square(delta_y) + 2 * (1 - cos) + 0.04) / 2,  # about ln ΔR
        log_pts[:, None] - log_pts[:, :, None],
        scaled_pair_mass(pair_squared),
        tf.minimum(smooth_mass(pair_squared) / w_mass, 3.0) * 2 - 3,
        outer(objects.charge),
        *_triplet_features(objects, products, pair_squared, top_mass, w_mass),
        *_neutrino_features(objects, delta_y, cos, pair_squared, top_mass, w_mass),
    ]
    return stacked(features)


def scaled_pair_mass(squared: Tensor) -> Tensor:
    """Logarithmic in the mass, and zero at about 90 GeV."""
    return tf.math.log(squared + 100) / 2 - 4.5


def stacked(tables: list[Tensor]) -> Tensor:
    """Stack tables of `[events, i, j]` on a last axis, where `tf.stack` copies number by number."""
    return tf.transpose(tf.stack(tables, 1), [0, 2, 3, 1])


def transposed(table: Tensor) -> Tensor:
    """From `[events, i, j]` to `[events, j, i]`."""
    return tf.transpose(table, [0, 2, 1])


def are_different(count: Tensor) -> Tensor:
    """`[count, count]`: true off the diagonal, where i and j are two objects."""
    indices = tf.range(count)
    return tf.not_equal(indices[:, None], indices)


def _triplet_features(
    objects: Objects, products: Tensor, pair_squared: Tensor, top_mass: float, w_mass: float
) -> list[Tensor]:
    """How near the pair i, j is to the W, and how near the best third jet k brings it to a top."""
    different = tf.cast(are_different(tf.shape(products)[1]), tf.float32)
    is_tagged = objects.of_kind(Kind.BJET)[:, None]
    is_untagged = objects.of_kind(Kind.JET)[:, None]
    with_k = products + tf.square(objects.mass)[:, None]
    triplet_squared = pair_squared[..., None] + with_k[:, :, None] + products[:, None]
    top_fit = peak(triplet_squared, top_mass)  # [events, i, j, k]
    top_fit *= different[:, :, None] * different[:, None] * different[None]
    w_fit = peak(pair_squared, w_mass)

    def best_top_fit(weight_of_k: Tensor) -> Tensor:
        return 2 * tf.reduce_max(top_fit * weight_of_k[:, :, None], -1)

    with_j_as_b = best_top_fit(w_fit * is_untagged)  # i and k are the W
    with_tagged = best_top_fit(is_tagged)
    with_untagged = best_top_fit(is_untagged)
    return [
        2 * w_fit,
        2 * peak(pair_squared, top_mass),
        with_tagged,
        with_untagged,
        with_tagged * w_fit,
        with_untagged * w_fit,
        with_j_as_b,
        transposed(with_j_as_b),
    ]


def _neutrino_features(
    objects: Objects,
    delta_y: Tensor,
    cos: Tensor,
    pair_squared: Tensor,
    top_mass: float,
    w_mass: float,
) -> list[Tensor]:
    """How well the lepton i and the jet j fit a top, with either neutrino that gives the W's mass.

    The neutrino has the missing pT. Then m²(l ν j) = m²(l j) + m_W² + 2 p_ν · p_j.
    """
    is_lepton = objects.of_kind(*LEPTONS)[:, :, None]
    missing_pt = objects.of_kind(Kind.MET) * objects.pt
    met = tf.reduce_sum(missing_pt, 1)[:, None, None]
    met_along = tf.reduce_sum(cos * missing_pt[:, None], -1, keepdims=True)
    pt = objects.pt[:, :, None]
    pt_dot = pt * met_along
    gap = neutrino_gap(w_mass, pt_dot, pt * met)
    # Only the term of 2 p_ν · p_j with cosh Δy differs between the two neutrinos.
    common = pair_squared + w_mass**2 - 2 * transposed(pt_dot)
    cosh_factor = 2 * met * objects.transverse_mass[:, None]
    fits = [
        2 * is_lepton * peak(common + cosh_factor * cosh(delta_y + side * gap), top_mass)
        for side in (1, -1)
    ]
    return [is_lepton * gap + tf.zeros_like(delta_y), *fits, *map(transposed, fits)]
