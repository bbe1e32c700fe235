"""Each task's loss on one event, against arithmetic."""

from functools import partial
from math import e, log, log1p, pi, sinh, sqrt

import numpy as np
import pytest
import tensorflow as tf

import cpt_tf
from cpt_tf.events.topology import HIGGS
from cpt_tf.tasks.assignment.candidates import Candidates
from cpt_tf.tasks.assignment.choosing import IMPOSSIBLE
from cpt_tf.tasks.assignment.joint import Sets
from cpt_tf.tasks.assignment.task import AssignedDecays, Assignment
from cpt_tf.tasks.boson import BosonEstimates, BosonTask
from cpt_tf.tasks.count import Count
from cpt_tf.tasks.daughters import DaughterMomenta, Daughters
from cpt_tf.tasks.draws import DrawnEvents, Draws
from cpt_tf.tasks.mass import Mass
from cpt_tf.tasks.mass_interval import MassInterval, PairWidth
from cpt_tf.tasks.momenta.coordinates import as_predicted
from cpt_tf.tasks.momenta.task import Momenta
from cpt_tf.tasks.observables import OBSERVABLES, Observables, PairObservables
from cpt_tf.tasks.outputs import Outputs
from cpt_tf.tasks.records import FREE_MASS, Counts, Masses, TopRoles, Tops, Widths
from cpt_tf.tasks.roles import Roles
from cpt_tf.tasks.settings import LossConfig, ModelConfig
from cpt_tf.tasks.truth import Truth
from cpt_tf.tasks.uncertainties import Uncertainties


def one(values):
    return tf.constant(np.float32([values]))


# A leptonic top with the objects 0 and 1, and a hadronic antitop with 2, 3 and 4.
TOPS = one([[100, 0.5, 0, 173], [100, -1, pi, 173]])
DAUGHTERS = one([[[50, 0, 0, 5], [40, 1, 1, 0], [30, 0, -1, 0]]] * 2)
BATCH = {
    "tops": TOPS,
    "daughters": DAUGHTERS,
    "parent": one([0, 0, 1, 1, 1]),
    "role": one([0, 1, 0, 1, 2]),
    "sign": one([1, -1]),
    "decay": one([13, 0]),
}
EXACT = as_predicted(TOPS)
CONFIG = ModelConfig(width=8, mass_range=(145, 200), resonances=(HIGGS,))


def loss(make_task, output, momenta=EXACT, batch=BATCH, earlier=(), **settings):
    """`earlier` has the outputs of other tasks, by their names."""
    task = make_task(CONFIG)
    outputs = Outputs({"momenta": momenta[:, None]})
    outputs.by_name.update(earlier)
    outputs[task.name] = output
    return float(task.loss(output, Truth(batch, outputs, LossConfig(**settings)))[0])


def test_momenta():
    off = as_predicted(TOPS + one([[0, 0.2, 0, 0], [0, 0, 0, 10]]))[:, ::-1]
    shifted, heavier = log(1 + (1.5 * 0.2 / 0.3) ** 2) / 4, 0.1 * 10 / 5 / 2
    found = loss(Momenta, Tops(off[:, None]), off)
    assert found == pytest.approx((shifted + heavier) / 2, abs=1e-5)


def test_uncertainties():
    off = as_predicted(TOPS * [1.25, 1, 1, 1] + [0, 0.2, 0.2, 0])
    # The top's widths are e times too small, and the antitop's e times too large.
    widths = Widths(one([[0.2 / e] * 3, [0.2 * e] * 3]))
    assert loss(Uncertainties, widths, off) == pytest.approx((0.6827 + 0.3173) / 2, abs=1e-4)
    # Both too small: how many objects a top truly has plays no part.
    widths = Widths(one([[0.2 / e] * 3] * 2))
    assert loss(Uncertainties, widths, off) == pytest.approx(0.6827, abs=1e-4)


def test_the_interval_of_the_pairs_mass():
    of_pair, angles = true_observables()
    earlier = {OBSERVABLES: PairObservables(of_pair + 30, angles)}
    costs = [loss(MassInterval, PairWidth(one(x)), earlier=earlier) for x in (30 / e, 30 * e)]
    assert costs == pytest.approx([0.6827, 0.3173], abs=1e-4)


def test_a_boson():
    # The second of the event's bosons is the Higgs boson, and has the last two objects.
    batch = BATCH | {
        "resonances": one([[80, 1, 1, 91], [200, 0, 2, 125]]),
        "species": one([23, 25]),
        "resonance": one([-1, -1, 0, 1, 1]),
    }
    widths, members = one([[0.2 / e] * 3]), one([[0, 0, 0, 1, 1]])
    shifted, off = (
        BosonEstimates(
            as_predicted(one([[momentum]])), None, None, widths, None, members, None, None
        )
        for momentum in ([200, 0.2, 2, 125], [250, 0.2, 2.2, 125])
    )
    cost = partial(loss, partial(BosonTask, boson=HIGGS), batch=batch)
    assert cost(shifted, uncertainty=0) == pytest.approx(log(1 + (1.5 * 0.2 / 0.3) ** 2) / 4, 1e-4)
    # Each of its widths is e times too small.
    assert cost(off, uncertainty=1) - cost(off, uncertainty=0) == pytest.approx(0.6827, abs=1e-4)
    assert cost(off, batch=batch | {"species": one([23, 24])}) == 0


def test_a_free_mass():
    masses = Masses(one([183, 168]), one([10 / e, 5 * e]))
    assert loss(Mass, masses) == pytest.approx((10 / 5 + 0.6827 + 5 / 5 + 0.3173) / 2, abs=1e-4)


def test_count():
    assert loss(Count, Counts(one([0, log(3)]))) == pytest.approx(log(4 / 3))


def test_roles_signs_and_channels():
    roles = np.full((2, 3, 6), log(0.1))
    roles[0, [0, 1, 2], [0, 1, 5]] = roles[1, [0, 1, 2], [2, 3, 4]] = log(0.5)
    logits, nothing = one([log(3), 0]), tf.zeros([1, 2, 3, 5])
    output = TopRoles(logits, -logits, one(roles), nothing, nothing[:, :, 0], None, None)
    signs, channels = log(4 / 3) + log(2), log(4) + log(2)
    assert loss(Roles, output) == pytest.approx((signs + channels + 6 * log(2)) / 2)
    unlabelled = {name: BATCH[name] for name in ("tops", "parent")}
    assert loss(Roles, output, batch=unlabelled) == 0


def test_daughters():
    off = DAUGHTERS.numpy()
    off[0, 0, 0, [0, 3]] += [100, 25]
    off[0, 1, 2, 1] = 0.7
    output = DaughterMomenta(as_predicted(off), None)
    first, second = 2 * log1p(2 / 2) + 25 / 50, 2 * log1p(sqrt(1 + (30 * sinh(0.7) / 120) ** 2) / 2)
    assert loss(Daughters, output) == pytest.approx((first + second) / 2, abs=1e-4)
    unknown = DAUGHTERS.numpy()
    unknown[0, 1, 2] = np.nan
    found = loss(Daughters, output, batch=BATCH | {"daughters": tf.constant(unknown)})
    assert found == pytest.approx(first / 2, abs=1e-4)


def true_observables():
    columns = {"truth_sign": BATCH["sign"].numpy()}
    for index, name in enumerate(("pt", "y", "phi", "mass")):
        columns[f"truth_{name}"] = TOPS[..., index].numpy()
        columns[f"truth_down_{name}"] = DAUGHTERS[:, :, 1, index].numpy()
    true = {name: x[0] for name, x in cpt_tf.pair_observables(columns).items()}
    names = ("ttbar_mass", "ttbar_pt", "ttbar_y", "delta_abs_y", "cos_phi", "cos_han")
    return one([true[k] for k in names]), one([true[f"cos_theta_{x}"] for x in "krn"])


def test_observables():
    of_pair, angles = true_observables()
    angles = tf.transpose(angles, [0, 2, 1])
    assert loss(Observables, PairObservables(of_pair, angles)) == pytest.approx(0, abs=1e-4)
    off = PairObservables(of_pair * [e**0.2, 1, 1, 1, 1, 1] + [0, 40, 0, -0.7, 0, 0], angles + 0.15)
    assert loss(Observables, off) == pytest.approx((2 + 1 + 2 + 6 * 0.5 / 2) / 9, abs=1e-4)


def test_draws():
    # Both draws of the top are 0.35 off in y, and the antitop's lie 10 GeV to each side in mass.
    draws = [TOPS + one([[0, 0.35, 0, 0], [0, 0, 0, side]]) for side in (10, -10)]
    output = DrawnEvents(as_predicted(tf.stack(draws, 1)), None)
    top, antitop, together = 1, 1 - 2 / 2, 1
    assert loss(Draws, output) == pytest.approx((top + antitop + together) / 2, abs=1e-4)


def test_draws_of_the_daughters():
    # In both draws the top's b is 100 GeV too hard, which is 2 in the loss's units.
    off = DAUGHTERS.numpy()
    off[0, 0, 0, 0] += 100
    output = DrawnEvents(
        tf.stack([EXACT] * 2, 1),
        None,
        tuple(tf.unstack(as_predicted(tf.stack([off] * 2, 1)), axis=-2)),
    )
    assert loss(Draws, output) == pytest.approx(2 / 3 / 2, abs=1e-4)


@pytest.mark.parametrize(("antitop", "joint"), [(20, 2), (-20, 2 * sqrt(2))])
def test_draws_of_a_free_mass(antitop, joint):
    # Each top is 20 GeV off: either their mean is, or they lie to both sides of it.
    draws = [TOPS + one([[0, 0, 0, 20], [0, 0, 0, antitop]])] * 2
    output = DrawnEvents(as_predicted(tf.stack(draws, 1)), None)
    found = loss(Draws, output, earlier={FREE_MASS: Masses(TOPS[..., 3], None)})
    assert found == pytest.approx(2 + joint, abs=1e-3)


def test_assignment():
    eye = np.eye(5)
    # The true top, the true antitop, and the lepton with the wrong b jet.
    b, w = one(eye[[0, 2, 2]]), one([eye[1], eye[3] + eye[4], eye[1]])
    pair_logits, triplet_logits = np.full((5, 5), IMPOSSIBLE), np.full((1, 5), IMPOSSIBLE)
    pair_logits[[1, 3, 0], [1, 4, 2]] = triplet_logits[0, [0, 2]] = log(3)
    candidates = Candidates(b, w, None, None, one(pair_logits), w[:, :1], one(triplet_logits))
    couplings = np.full((3, 3), IMPOSSIBLE)
    couplings[0, 1] = log(2)
    members, scores = one([[0, 0, 0], [0, 0, 1], [1, 1, 0]]), one([0, log(3), log(12)])
    singles = one(np.log([2, 3, 3]))
    sets = Sets(None, None, singles, one(couplings), one([0, 0, 0]), members, scores)
    stages = 3 * log(4 / 3) + 2 * log(4)  # three true cells and two false, each at 3 in 4
    expected = 0.3 * stages + log((1 + 3 + 12) / 12)
    assert loss(Assignment, AssignedDecays(candidates, sets, None)) == pytest.approx(
        expected, abs=1e-5
    )


def test_matched_loss_weighs_each_term():
    outputs = {"momenta": EXACT[:, None], "count_logits": one([0, log(3)])}
    assert float(cpt_tf.MatchedLoss(count=7)(BATCH, outputs)) == pytest.approx(7 * log(4 / 3), 1e-4)
