import numpy as np
import pytest
import tensorflow as tf

from cpt_tf import MatchedLoss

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
