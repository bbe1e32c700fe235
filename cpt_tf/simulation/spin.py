"""The spins of a top pair at leading order, in QCD and from a Z′.

Pythia decays each top as if unpolarised. With the down-type fermions' directions a and b in their
tops' rest frames, the full matrix element is Pythia's times `1 + B · (a - b) - a · C · b`, whose
mean is 1. QCD has no polarisation B, and its C is from Bernreuther and Brandenburg,
hep-ph/9312210, here on the axes k and r.

This runs for every decay that Pythia tries, so it uses plain floats.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

Momentum = tuple[float, float, float, float]  # px, py, pz, E
ENERGY = 3  # its index there
Vector = tuple[float, float, float]
MAX_WEIGHT = 2.0
MAX_ZPRIME_WEIGHT = 4.0


class Couplings(NamedTuple):
    """Of a Z′ to a quark, as in `γ^μ (vector - axial γ^5)`."""

    vector: float
    axial: float


class DecayAngles(NamedTuple):
    """A pair in its rest frame. The directions are on the axes k, r and n."""

    beta: float  # the tops' speed
    cos: float  # of the first top's angle to the z axis
    first: Vector  # a, the direction of that top's down-type fermion in its rest frame
    second: Vector  # b, the same for the other top


def correlation(beta: float, cos: float, *, from_gluons: bool) -> tuple[float, float, float, float]:
    """C_kk, C_rr, C_nn and C_rk, for tops of speed β at the angle θ to the beam."""
    speed2 = beta**2
    sin2 = 1 - cos**2
    mixed = 2 * cos * math.sqrt(sin2 * (1 - speed2))
    if from_gluons:
        quartic = 1 + sin2**2
        rate = 1 + 2 * speed2 * sin2 - speed2**2 * quartic
        kk = 2 * speed2 * sin2 * cos**2 + speed2**2 * quartic - 1
        rr = speed2 * (2 - speed2) * quartic - 1
        nn = 2 * speed2 - speed2**2 * quartic - 1
        rk = mixed * speed2 * sin2
    else:
        rate = 2 - speed2 * sin2
        kk = 2 - (2 - speed2) * sin2
        rr = (2 - speed2) * sin2
        nn = -speed2 * sin2
        rk = mixed
    return kk / rate, rr / rate, nn / rate, rk / rate


def decay_weight(tops: list[Momentum], downs: list[Momentum], *, from_gluons: bool) -> float:
    """The weight in QCD, between 0 and 2, for a pair without transverse momentum."""
    beta, cos, (a_k, a_r, a_n), (b_k, b_r, b_n) = _decay_angles(tops, downs)
    kk, rr, nn, rk = correlation(beta, cos, from_gluons=from_gluons)
    return 1 - kk * a_k * b_k - rr * a_r * b_r - nn * a_n * b_n - rk * (a_r * b_k + a_k * b_r)


def zprime_weight(
    tops: list[Momentum], downs: list[Momentum], top: Couplings, quark: Couplings, quark_side: int
) -> float:
    """The weight for a Z′, between 0 and 4.

    Each helicity of the incoming quark leaves the pair in a state of spin 1, which is a complex
    vector ψ. It has `B = i ψ × ψ*` and `C_ij = δ_ij - 2 Re ψ_i ψ*_j`.

    Args:
        tops, downs: the top's, and then the antitop's.
        top, quark: the couplings to the top and to the incoming quark.
        quark_side: 1 if that quark moves along z, and -1 if the antiquark does.
    """
    beta, cos, a, b = _decay_angles(tops, downs)
    sin = math.sqrt(1 - cos**2)
    difference = [one - other for one, other in zip(a, b, strict=True)]
    a_k, a_r, a_n = a
    b_k, b_r, b_n = b
    weight = 0.0
    rate = 0.0
    for helicity in (1, -1):
        strength = quark.vector - helicity * quark.axial
        spin_z = helicity * quark_side
        # The amplitudes for the pair's spin along k, and against it.
        right = strength * (top.vector - beta * top.axial) * (cos + spin_z) / 2
        left = strength * (top.vector + beta * top.axial) * (cos - spin_z) / 2
        # The k and r components of ψ are real, and its n component is imaginary.
        k = -strength * top.vector * math.sqrt(1 - beta**2) * sin
        r = right + left
        n = right - left
        size = k**2 + r**2 + n**2
        polarisation = (2 * r * n, -2 * k * n, 0.0)
        along_psi = (k * a_k + r * a_r) * (k * b_k + r * b_r) + n**2 * a_n * b_n
        weight += size * (1 - _dot(a, b)) + 2 * along_psi + _dot(polarisation, difference)
        rate += size
    return weight / rate


def _decay_angles(tops: list[Momentum], downs: list[Momentum]) -> DecayAngles:
    px, py, pz, energy = (one + other for one, other in zip(*tops, strict=True))
    pair = (px, py, pz, energy)
    tops = [_seen_from(pair, top) for top in tops]
    downs = [_seen_from(pair, down) for down in downs]
    kx, ky, cos = _direction(tops[0])
    sin = math.hypot(kx, ky)
    k = (kx, ky, cos)
    r = (-cos * kx / sin, -cos * ky / sin, sin)
    n = (-ky / sin, kx / sin, 0.0)

    def on_axes(top: Momentum, down: Momentum) -> Vector:
        direction = _direction(_seen_from(top, down))
        return _dot(direction, k), _dot(direction, r), _dot(direction, n)

    first_top, second_top = tops
    first_down, second_down = downs
    beta = 2 * _size(first_top) / (first_top[ENERGY] + second_top[ENERGY])
    return DecayAngles(beta, cos, on_axes(first_top, first_down), on_axes(second_top, second_down))


def _dot(a: Sequence[float], b: Sequence[float]) -> float:
    """Of the three spatial components."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def _size(p: Momentum) -> float:
    px, py, pz, _ = p
    return math.hypot(px, py, pz)


def _direction(p: Momentum) -> Vector:
    px, py, pz, _ = p
    size = _size(p)
    return px / size, py / size, pz / size


def _seen_from(frame: Momentum, p: Momentum) -> Momentum:
    """Boost `p` into the rest frame of `frame`."""
    frame_px, frame_py, frame_pz, frame_energy = frame
    px, py, pz, energy = p
    mass = math.sqrt(frame_energy**2 - _dot(frame, frame))
    new_energy = (frame_energy * energy - _dot(frame, p)) / mass
    shift = (energy + new_energy) / (frame_energy + mass)
    return px - shift * frame_px, py - shift * frame_py, pz - shift * frame_pz, new_energy
