from dataclasses import replace

import awkward as ak
import numpy as np
import pytest

import cpt_tf
from support import ROUNDING, random_inputs, randomised

SMALL = {"width": 16, "encoder_blocks": 2}


@pytest.mark.parametrize("kind", ["DeepSets", "GCN", "TripletNetwork", "ChiSquare"])
def test_order_and_padding_change_nothing(kind):
    model = getattr(cpt_tf, kind)(**SMALL)
    model.build()
    randomised(model)
    inputs = random_inputs(np.random.default_rng(0), [9, 12])
    inputs["kind"][0, 2:9] = [0, 0, 1, 0, 0, 1, 0]
    alone = {name: x[:1, :9][:, ::-1] for name, x in inputs.items()}
    expected, found = (model.columns(x)["top_y"][0] for x in (inputs, alone))
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(found, expected, **ROUNDING)


def test_chi_square_finds_a_plain_triplet_and_makes_no_top_of_fewer_jets():
    # Back to back at y = 0, the light jets make a W; the b jet at right angles makes it a top.
    b_pt = (173**2 - 80.4**2) / (2 * 80.4)
    jets = {"pt": [[40.2, 300, 40.2, b_pt]], "phi": [[0, 1, np.pi, np.pi / 2]]}
    jets |= {"y": [[0, 2, 0, 0]], "mass": [[0] * 4], "kind": [[0, 0, 0, 1]]}
    columns = cpt_tf.ChiSquare().predict_columns(cpt_tf.Events.from_arrays(jets))
    assert columns["object_top"].to_list() == [[0, -1, 0, 0]]
    np.testing.assert_allclose(columns["top_mass"], [[173, np.nan]], rtol=1e-4)
    np.testing.assert_allclose(columns["top_pt"], [[b_pt, np.nan]], rtol=1e-4)


@pytest.mark.parametrize("preset", ["gcn", "triplets", "chi2"])
def test_a_baseline_trains_and_is_scored_like_the_transformer(preset, small_file, tmp_path):
    settings = {f"model.{name}": value for name, value in SMALL.items()}
    settings |= {"training.epochs": 3, "training.batch_size": 16}
    cpt_tf.train(small_file, tmp_path, preset=preset, settings=settings)
    losses = np.genfromtxt(tmp_path / "history.csv", delimiter=",", names=True)["loss"]
    assert losses[-1] < losses[0]
    metrics = cpt_tf.evaluate(small_file, tmp_path)
    assert 0 < metrics["resolution"]["all"]["y"] < 2
    assert ("triplet_accuracy" in metrics) == (preset != "gcn")


def test_choosing_jets_needs_their_parents(events, refused):
    objects = ak.without_field(events.objects[:40], "parent")
    cpt_tf.write_events(replace(events[:40], objects=objects), "bare.root")
    assert "object_parent" in refused("train", "bare.root", "--preset=chi2", "--output=run")
