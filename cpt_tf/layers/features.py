"""Input features. All but the absolute ones are invariant under boosts and rotations."""

import tensorflow as tf

from cpt_tf.events.kinds import Kind
from cpt_tf.layers.objects import Objects
from cpt_tf.layers.packing import Tensor

# e^Δy stays far inside float32, and no detector is this long.
MAX_RAPIDITY_GAP = 10.0


def paper_features(objects: Objects) -> Tensor:
    """pT / 100 GeV, m / 10 GeV and the one-hot kind: `[events, objects, 8]`."""
    scaled = tf.stack([objects.pt / 100, objects.mass / 10], -1)
    return tf.concat([scaled, objects.one_hot_kind], -1)


def absolute_features(objects: Objects) -> Tensor:
    """The paper's features and the direction, for models that are not covariant."""
    return tf.concat([paper_features(objects), objects.directions], -1)


def object_features(objects: Objects, seen: Tensor) -> Tensor:
    """Each object's own features, and the whole event in its frame. `seen` is ω_ij."""
    px, py, y, _ = summed(objects, tf.cast(objects.mask, tf.float32)[:, None], seen)
    jets = tf.reduce_sum(objects.of_kind(Kind.JET, Kind.BJET), 1, keepdims=True)
    features = [
        tf.tanh(objects.pt / 300) * 3,
        tf.math.log(objects.pt + 5) - 4,
        tf.math.log(objects.mass + 2) - 2,
        objects.charge,
        soft(px / 30),
        soft(py / 30),
        y,
        jets / 3 - 1.5 + tf.zeros_like(y),
    ]
    return tf.concat([tf.stack(features, -1), objects.one_hot_kind], -1)


def pair_products(objects: Objects, seen: Tensor) -> Tensor:
    """`2 p_i · p_j`, as `[events, i, j]`."""
    gap, cos, _ = tf.unstack(seen, 3, axis=-1)
    measured = 1 - objects.of_kind(Kind.MET)
    # With no rapidity gap, the mass of a pair with missing momentum is its transverse mass.
    energies = _outer(objects.transverse_mass) * _cosh(gap * _outer(measured))
    return 2 * tf.maximum(energies - _outer(objects.pt) * cos, 0.0)


def pair_features(
    objects: Objects, seen: Tensor, product: Tensor, mass: float, daughter_mass: float
) -> Tensor:
    """ω_ij, and how well each pair fits the decay of a resonance: `[events, i, j, features]`."""
    gap, cos, sin = tf.unstack(seen, 3, axis=-1)
    pt, own = objects.pt, tf.square(objects.mass)
    squared = product + own[:, :, None] + own[:, None]
    log_pt = tf.math.log(pt + 5)
    features = [
        gap,
        cos,
        sin,
        tf.math.log(tf.square(gap) + 2 * (1 - cos) + 0.04) / 2,
        log_pt[:, None] - log_pt[:, :, None],
        tf.math.log(squared + 100) / 2 - 4.5,
        tf.minimum(tf.sqrt(squared + 25) / daughter_mass, 3.0) * 2 - 3,
        _outer(objects.charge),
        *_triplet_features(objects, product, squared, mass, daughter_mass),
        *_neutrino_features(objects, gap, cos, squared, mass, daughter_mass),
    ]
    return stacked(features)


def summed(objects: Objects, weights: Tensor, seen: Tensor) -> tuple[Tensor, ...]:
    """px, py, y and m² of Σ_j w_ij p_j in frame i, each `[events, i]`.

    Missing momentum has no rapidity of its own, so it adds to px, py and the mass only.
    """
    gap, cos, sin = tf.unstack(seen, 3, axis=-1)
    missing = objects.of_kind(Kind.MET)[:, None]
    pt, mt = weights * objects.pt[:, None], weights * objects.transverse_mass[:, None]
    px, py = tf.reduce_sum(pt * cos, -1), tf.reduce_sum(pt * sin, -1)
    boost, visible = tf.exp(_clipped(gap)), mt * (1 - missing)
    # Light-cone momenta E ± pz; the added GeV keeps an empty sum at rest.
    plus, minus = tf.reduce_sum(visible * boost, -1) + 1, tf.reduce_sum(visible / boost, -1) + 1
    total_mt = tf.sqrt(plus * minus) + tf.reduce_sum(mt * missing, -1)
    squared = tf.square(total_mt) - tf.square(px) - tf.square(py)
    return px, py, tf.math.log(plus / minus) / 2, tf.maximum(squared, 0.0)


def stacked(tables: list[Tensor]) -> Tensor:
    """`[events, i, j]` each, side by side. On a last axis, `tf.stack` copies number by number."""
    return tf.transpose(tf.stack(tables, 1), [0, 2, 3, 1])


def peak(squared: Tensor, mass: float) -> Tensor:
    """1 at the mass and ½ about 12% off. Jets lose some energy, so it is centred a little low."""
    half_width = mass**2 / 4
    return half_width**2 / (tf.square(squared - 0.96 * mass**2) + half_width**2)


def soft(x: Tensor) -> Tensor:
    """Linear near zero and a square root far from it, to tame the tails."""
    return x / tf.sqrt(1 + tf.abs(x))


def _triplet_features(
    objects: Objects, product: Tensor, squared: Tensor, mass: float, daughter_mass: float
) -> list[Tensor]:
    """How near the best third jet k brings the pair to the resonance and to its daughter."""
    places = tf.range(tf.shape(product)[1])
    different = tf.cast(tf.not_equal(places[:, None], places), tf.float32)
    tagged, untagged = (objects.of_kind(kind)[:, None] for kind in (Kind.BJET, Kind.JET))
    with_k = product + tf.square(objects.mass)[:, None]
    fit = peak(squared[..., None] + with_k[:, :, None] + product[:, None], mass)
    fit *= different[:, :, None] * different[:, None] * different[None]
    daughter = peak(squared, daughter_mass)

    def best(weight: Tensor) -> Tensor:
        return 2 * tf.reduce_max(fit * weight[:, :, None], -1)

    as_partner = best(daughter * untagged)  # i and k are the daughter
    with_tagged, with_untagged = best(tagged), best(untagged)
    return [
        2 * daughter,
        2 * peak(squared, mass),
        with_tagged,
        with_untagged,
        with_tagged * daughter,
        with_untagged * daughter,
        as_partner,
        tf.transpose(as_partner, [0, 2, 1]),
    ]


def _neutrino_features(
    objects: Objects, gap: Tensor, cos: Tensor, squared: Tensor, mass: float, daughter_mass: float
) -> list[Tensor]:
    """For lepton i, the two neutrinos that give the daughter's mass, each joined with jet j."""
    lepton = objects.of_kind(Kind.ELECTRON, Kind.MUON)[:, :, None]
    missing_pt = objects.of_kind(Kind.MET) * objects.pt
    met = tf.reduce_sum(missing_pt, 1)[:, None, None]
    along = tf.reduce_sum(cos * missing_pt[:, None], -1, keepdims=True)
    pt = objects.pt[:, :, None]
    cosh = (daughter_mass**2 / 2 + pt * along) / (pt * met + 100)
    excess = tf.maximum(cosh - 1, 0.0)
    # The offset rounds off arccosh's infinite slope at 1.
    solution = tf.math.log(1 + excess + tf.sqrt(excess * (excess + 2) + 0.01))
    fixed = squared + daughter_mass**2 - 2 * tf.transpose(pt * along, [0, 2, 1])
    scale = 2 * met * objects.transverse_mass[:, None]
    fits = [2 * lepton * peak(fixed + scale * _cosh(gap + s * solution), mass) for s in (1, -1)]
    spread = lepton * solution + tf.zeros_like(gap)
    return [spread, *fits, *(tf.transpose(fit, [0, 2, 1]) for fit in fits)]


def _outer(x: Tensor) -> Tensor:
    return x[:, :, None] * x[:, None]


def _clipped(gap: Tensor) -> Tensor:
    return tf.clip_by_value(gap, -MAX_RAPIDITY_GAP, MAX_RAPIDITY_GAP)


def _cosh(gap: Tensor) -> Tensor:
    boost = tf.exp(_clipped(gap))
    return (boost + 1 / boost) / 2
