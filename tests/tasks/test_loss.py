import keras
import numpy as np
import pytest
import tensorflow as tf

import cpt_tf
from cpt_tf import MatchedLoss
from cpt_tf.evaluation.decays import DecayComparison
from cpt_tf.tasks.energy_score import energy_score
from support import TINY

TOPS = np.array([[[100, 0.5, 3.1, 173], [200, -1, 0, 173]]], np.float32)
TRUTH = {"tops": TOPS, "parent": np.zeros((1, 3), np.float32)}


def outputs(*blocks):
    pt, y, phi, mass = np.moveaxis(np.stack(blocks, 1), -1, 0)
    return {"momenta": np.stack([pt, y, np.cos(phi), np.sin(phi), mass], -1).astype(np.float32)}


def distance(a, b):
    a, b = (
        np.array([pt * np.cos(f) / 100, pt * np.sin(f) / 100, y, m / 5]) for pt, y, f, m in (a, b)
    )
    return np.linalg.norm(a - b)


def test_the_papers_loss_in_closed_form():
    # The last block is swapped, and lies across φ = ±π; the first is matched on its own.
    first = np.array([[[90, 0.4, 3.0, 170], [210, -1.2, 0.1, 173]]])
    last = np.array([[[180, -1, 0.1, 175], [100, 0.5, -3.1, 173]]])
    final = np.mean([distance(*pair) for pair in zip(last[0, ::-1], TOPS[0], strict=True)])
    intermediate = np.mean([distance(*pair) for pair in zip(first[0], TOPS[0], strict=True)])
    found = MatchedLoss("paper")(TRUTH, outputs(first, last) | {"stretch": np.float32([0.5])})
    assert float(found) == pytest.approx(final + intermediate + 0.02 * 0.5, rel=1e-5)


def test_the_paper_matches_by_angle_even_where_that_costs_more():
    swapped = TOPS.copy()
    swapped[0, :, 3] = truth_mass = [100, 900]
    truth = TRUTH | {"tops": swapped.copy()}
    swapped[0, :, 3] = truth_mass[::-1]
    assert float(MatchedLoss("paper")(truth, outputs(swapped))) == pytest.approx(160)
    assert MatchedLoss("paper", matching="loss")(truth, outputs(swapped)) < 5


@pytest.mark.parametrize("preset", ["compact", "paper"])
def test_a_perfect_prediction_costs_nothing_and_has_a_finite_gradient(preset):
    momenta = tf.constant(outputs(TOPS[:, ::-1])["momenta"])
    with tf.GradientTape() as tape:
        tape.watch(momenta)
        loss = MatchedLoss(preset)(TRUTH, {"momenta": momenta})
    assert loss < 1e-4
    assert np.isfinite(tape.gradient(loss, momenta)).all()


def test_event_weights_scale_the_loss():
    loss, wrong = MatchedLoss(), outputs(TOPS * 1.1)
    assert float(loss(TRUTH, wrong, np.float32([3]))) == pytest.approx(
        3 * float(loss(TRUTH, wrong))
    )


def test_spare_predictions_need_a_count():
    four = outputs(np.concatenate([TOPS, TOPS * 2], 1))
    with pytest.raises(ValueError, match="count_tops"):
        MatchedLoss()(TRUTH, four)
    assert MatchedLoss()(TRUTH, four | {"count_logits": np.float32([[0, 50, 0, 0]])}) < 1e-4


def test_the_energy_score_is_least_for_draws_like_the_truth():
    rng = np.random.default_rng(0)
    truth, noise = (
        rng.standard_normal(shape, np.float32) for shape in ((20_000, 1), (20_000, 4, 1))
    )
    scores = [np.mean(energy_score(tf.constant(width * noise), truth)) for width in (0.7, 1, 1.4)]
    assert scores[1] == pytest.approx(np.pi**-0.5, abs=0.01)
    assert scores[1] < min(scores[0], scores[2])


@pytest.mark.slow
def test_fit_learns_the_assignment_and_the_channel(events):
    train, _, test = events.split()
    keras.utils.set_random_seed(0)
    model = cpt_tf.CovariantParticleTransformer(**TINY)
    model.compile(cpt_tf.Muon(1e-2), cpt_tf.MatchedLoss())
    model.fit(train, batch_size=32, epochs=4, verbose=0)
    decays = DecayComparison.of(test, columns := model.predict_columns(test, eager=True))
    assert decays.found[decays.complete].mean() > 0.35  # by chance, under one in ten
    has_lepton = test.count(cpt_tf.Kind.ELECTRON, cpt_tf.Kind.MUON) > 0
    leptonic = columns["top_leptonic_probability"].max(1)
    assert leptonic[has_lepton].mean() > leptonic[~has_lepton].mean() + 0.3
