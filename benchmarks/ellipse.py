"""The Ellipse method for dilepton top pairs: Betchart, Demina and Harel, arXiv:1305.1878.

The W and top masses confine each neutrino to an ellipse. The missing momentum then picks up to
four points on it. Where it picks none, the closest approach of the two ellipses stands in.
Momenta are `[candidates, 4]`, as px, py, pz and E.
"""

import awkward as ak
import numpy as np

import cpt_tf
from cpt_tf import Kind
from cpt_tf.events.kinematics import from_cartesian, to_cartesian

TOP_MASS, W_MASS = 173.0, 80.4
# The largest m(lb) that a top allows, in GeV.
ENDPOINT = 155.0
# A jet misses some of its b quark's energy. This factor, of five from 1 to 1.3, and the order of
# preference among pairings, of nine, gave the least error on D in the notebook's ttbar.root.
JET_SCALE = 1.1
MOST_JETS = 4
# Ellipses that come this close, in GeV, intersect.
TOUCHING = 0.01


def reconstruct(events):
    """`ttbar_mass`, `cos_phi` and `is_exact`, for events with two leptons and two jets or more."""
    leptons, jets, met, event = candidates(events)
    neutrinos, gap = solutions(leptons, jets, met)
    visible = [lepton + jet for lepton, jet in zip(leptons, jets, strict=True)]
    tops = [seen[:, None] + unseen for seen, unseen in zip(visible, neutrinos, strict=True)]

    # For each pairing, the intersection with the least m(tt), or else the closest approach.
    is_exact = gap.min(1) < TOUCHING
    lightest = np.where(gap < TOUCHING, mass(tops[0] + tops[1]), np.inf).argmin(1)
    choice = np.where(is_exact, lightest, gap.argmin(1))
    tops = [top[np.arange(len(event)), choice] for top in tops]

    # For each event, prefer an allowed m(lb), then hard jets, an intersection, and a low m(tt).
    is_allowed = np.maximum(*map(mass, visible)) < ENDPOINT
    jet_pt = sum(np.hypot(jet[:, 0], jet[:, 1]) for jet in jets)
    order = np.lexsort([mass(tops[0] + tops[1]), ~is_exact, -jet_pt, ~is_allowed, event])
    best = order[np.unique(event[order], return_index=True)[1]]

    columns = {"top_sign": np.tile([1, -1], (len(best), 1))}
    for name, both in (("top", tops), ("down", leptons)):
        momenta = from_cartesian(*np.stack(both)[:, best].T)
        columns |= {f"{name}_{field}": values for field, values in momenta.items()}
    return cpt_tf.pair_observables(columns) | {"is_exact": is_exact[best]}


def candidates(events):
    """Each way to give the two leptons a jet each, using as many tagged jets as possible."""
    objects = events.objects[ak.argsort(events.objects["pt"], ascending=False)]
    kind = objects["kind"]
    leptons = objects[(kind == int(Kind.ELECTRON)) | (kind == int(Kind.MUON))]
    met = objects[kind == int(Kind.MET)][:, 0]
    jets = ak.concatenate([objects[kind == int(x)] for x in (Kind.BJET, Kind.JET)], axis=1)
    pairs = ak.combinations(jets[:, :MOST_JETS], 2)
    tags = pairs["0"]["kind"] + pairs["1"]["kind"]
    pairs = pairs[tags == ak.max(tags, axis=1, keepdims=True, mask_identity=False)]
    event = np.tile(np.repeat(np.arange(len(events)), ak.num(pairs)), 2)
    first, second = (JET_SCALE * momentum(ak.flatten(x)) for x in ak.unzip(pairs))
    return (
        [momentum(leptons[:, index])[event] for index in (0, 1)],
        [np.concatenate([first, second]), np.concatenate([second, first])],
        momentum(met)[event, :2],
        event,
    )


def ellipse(lepton, jet):
    """The paper's H, `[candidates, 3, 3]`: the neutrino's momentum is H (cos t, sin t, 1).

    The lepton is taken as massless. Beyond the endpoint of m(lb), the ellipse shrinks to a point.
    """
    x_axis = unit(lepton[:, :3])
    z_axis = unit(np.cross(x_axis, jet[:, :3]))
    y_axis = np.cross(z_axis, x_axis)
    cos, sin = (np.sum(unit(jet[:, :3]) * axis, -1) for axis in (x_axis, y_axis))
    beta = np.linalg.norm(jet[:, :3], axis=-1) / jet[:, 3]

    s_x = -(W_MASS**2) / (2 * lepton[:, 3])
    s_y = (-(TOP_MASS**2 - W_MASS**2 - mass(jet) ** 2) / (2 * jet[:, 3] * beta) - cos * s_x) / sin
    omega = (1 / beta - cos) / sin
    x_1 = s_x - (s_x + omega * s_y) / omega**2
    y_1 = s_y - (s_x + omega * s_y) / omega
    z_squared = (x_1 * omega) ** 2 - (s_y - omega * s_x) ** 2 - (W_MASS**2 - s_x**2)
    z = np.sqrt(np.maximum(z_squared, 0))
    zero = np.zeros_like(z)
    local = np.array([[z / omega, zero, x_1 - lepton[:, 3]], [z, zero, y_1], [zero, z, zero]])
    return np.stack([x_axis, y_axis, z_axis], -1) @ np.moveaxis(local, -1, 0)


def solutions(leptons, jets, met, starts=8, steps=20):
    """Both neutrinos, `[candidates, starts, 4]` each, and how far their sum is from `met`.

    From points spread around the first ellipse, damped Gauss-Newton steps find the intersections,
    or else the closest approach. Transverse vectors are complex numbers here.
    """
    ellipses = [ellipse(lepton, jet) for lepton, jet in zip(leptons, jets, strict=True)]
    (a, b, c), (d, e, f) = ((h[:, 0] + 1j * h[:, 1]).T[..., None] for h in ellipses)
    offset = c + f - (met[:, :1] + 1j * met[:, 1:])

    def miss(t, u):
        return a * np.cos(t) + b * np.sin(t) + d * np.cos(u) + e * np.sin(u) + offset

    around = np.linspace(0, 2 * np.pi, starts, endpoint=False)
    u = around[np.argmin([abs(miss(around, angle)) for angle in around], axis=0)]
    t = np.broadcast_to(around, u.shape)
    residual = miss(t, u)
    damping = np.ones(u.shape)
    for _ in range(steps):
        along_t = b * np.cos(t) - a * np.sin(t)
        along_u = e * np.cos(u) - d * np.sin(u)
        tt = dot(along_t, along_t) + damping
        uu = dot(along_u, along_u) + damping
        tu = dot(along_t, along_u)
        pull_t, pull_u = (dot(x, residual) / (tt * uu - tu**2) for x in (along_t, along_u))
        new_t = t - uu * pull_t + tu * pull_u
        new_u = u - tt * pull_u + tu * pull_t
        new_residual = miss(new_t, new_u)
        is_better = abs(new_residual) < abs(residual)
        t = np.where(is_better, new_t, t)
        u = np.where(is_better, new_u, u)
        residual = np.where(is_better, new_residual, residual)
        damping = np.where(is_better, np.maximum(damping / 4, 1e-3), damping * 10)
    return [neutrino(ellipses[0], t), neutrino(ellipses[1], u)], abs(residual)


def neutrino(ellipse, t):
    p = np.stack([np.cos(t), np.sin(t), np.ones_like(t)], -1) @ ellipse.mT
    return np.concatenate([p, np.linalg.norm(p, axis=-1, keepdims=True)], -1)


def dot(a, b):
    return a.real * b.real + a.imag * b.imag


def momentum(objects):
    fields = {name: objects[name].to_numpy().astype(float) for name in ("pt", "y", "phi", "mass")}
    return np.stack(to_cartesian(fields), -1)


def mass(p):
    return np.sqrt(np.maximum(p[..., 3] ** 2 - np.sum(p[..., :3] ** 2, -1), 0))


def unit(p):
    return p / np.linalg.norm(p, axis=-1, keepdims=True)
