from dataclasses import replace

import awkward as ak
import numpy as np
import pytest

import cpt_tf
from cpt_tf.events.kinematics import COORDINATES
from cpt_tf.events.topology import DAUGHTERS, HIGGS
from cpt_tf.prediction.truth import true_columns
from support import read_tops


def in_sets(values):
    return np.sort(ak.to_numpy(values), axis=1)


def test_the_truth_stands_beside_the_predictions(events, shipped, tmp_path):
    some = replace(events[:40], weight=np.linspace(-1, 3, 40))
    has_truth = np.arange(40) != 7
    some = replace(some, truth=some.truth[ak.broadcast_arrays(has_truth, some.truth["pt"])[0]])
    cpt_tf.predict(some, shipped, tmp_path / "tops.root", truth=True)
    tops = read_tops(tmp_path / "tops.root")
    np.testing.assert_array_equal(tops.weight, some.weight)
    assert np.isnan([*tops.true_top_pt[7], *tops.true_b_y[7], tops.true_ttbar_mass[7]]).all()
    assert np.isfinite(tops.top_pt[7]).to_list() == [True, True]

    tops, some = tops[has_truth], some[has_truth]
    for name, values in cpt_tf.pair_observables(some).items():
        found = tops[f"true_{name}"].to_numpy()
        if values.ndim == 2:
            swapped = (tops.true_top_sign[:, 0] != some.truth["sign"][:, 0]).to_numpy()
            values = np.where(swapped[:, None], values[:, ::-1], values)
        np.testing.assert_allclose(found, values, rtol=1e-4, atol=1e-4)
    for name in (f"{daughter}_{field}" for daughter in DAUGHTERS for field in COORDINATES):
        np.testing.assert_array_equal(in_sets(tops[f"true_{name}"]), in_sets(some.truth[name]))

    def distance(order):
        turn = np.angle(np.exp(1j * (tops.top_phi - tops.true_top_phi[:, order]).to_numpy()))
        return np.hypot((tops.top_y - tops.true_top_y[:, order]).to_numpy(), turn).sum(1)

    assert np.all(distance([0, 1]) <= distance([1, 0]))
    assert len(set(tops.true_top_sign[:, 0].to_list())) == 2


def test_a_file_without_truth_gets_nan_and_a_warning(events, light_model, cli):
    cpt_tf.write_events(events[:5], "simulation.root")
    cpt_tf.write_events(replace(events[:3], truth=None, resonances=None), "data.root")
    command = "predict", "simulation.root", "data.root", "-m", light_model, "-o"
    assert "data.root: It has no true tops" in cli(*command, "tops.root", "--truth").err
    is_known = np.isfinite(read_tops("tops.root").true_top_pt[:, 0])
    assert is_known.to_list() == [True] * 5 + [False] * 3
    cli(*command, "{}_tops.root")
    assert "already exists" in cli(*command, "{}_tops.root", "--truth", status=1).err


@pytest.mark.parametrize(
    ("predicted_y", "true_pt"),
    [
        ([1.1, -0.9], [10, 20]),
        ([-0.9, 1.1], [20, 10]),
        ([-0.9, 5.0, 1.1], [20, np.nan, 10]),
        ([1.1], [10]),
        ([np.nan, np.nan], [20, 10]),  # an invalid event has the top first
    ],
)
def test_true_tops_take_their_partners_places(predicted_y, true_pt):
    true = {"pt": [[10, 20]], "y": [[1, -1]], "phi": [[0, 0]], "mass": [[173, 173]]}
    columns = {f"truth_{name}": values for name, values in true.items()}
    columns |= {"pt": [[30]], "y": [[0]], "phi": [[0]], "mass": [[5]], "kind": [[0]]}
    events = cpt_tf.Events.from_arrays(columns | {"truth_sign": [[-1, 1]]})
    predicted = {f"top_{name}": np.zeros((1, len(true_pt))) for name in COORDINATES}
    predicted["top_y"] = np.array([predicted_y])
    found = true_columns(events, len(true_pt), [HIGGS], predicted)
    np.testing.assert_array_equal(found["true_top_pt"], [true_pt])
    assert np.isnan(found["true_higgs_pt"]).all()


def test_a_boson_is_found_by_its_species(events):
    bosons = {"pt": [5.0, 7], "y": [0.0, 0], "phi": [0.0, 0], "mass": [91.0, 125]}
    bosons = ak.zip({name: [x] for name, x in (bosons | {"pdg_id": [23, 25]}).items()})
    found = true_columns(replace(events[:1], resonances=bosons), 2, [HIGGS])
    assert found["true_higgs_pt"].tolist() == [[7]]
