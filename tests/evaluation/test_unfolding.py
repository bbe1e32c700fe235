"""Response histograms, against NumPy's on the same predictions."""

import runpy
from dataclasses import replace

import awkward as ak
import numpy as np
import pytest

import cpt_tf
from collisions import atlas, repeated
from cpt_tf import DataWarning, InputError, Kind
from cpt_tf.evaluation.jet_scale import with_jets_scaled
from cpt_tf.io.reading import event_file
from support import ROOT, write_trees

MASSES, ANGLES = [400, 500, 700, np.inf], [-1, 0, 1]
JETS = "sum(object_kind <= 1)"


@pytest.fixture(scope="module")
def sample(events):
    return replace(events[:120], weight=np.linspace(-0.5, 2, 120))


@pytest.fixture(scope="module")
def light(light_model):
    return cpt_tf.load_model(light_model)


def assert_holds(histogram, values, edges, rows, weight):
    points = np.stack(values, -1)[rows]
    for found, power in ((histogram.values(), 1), (histogram.variances(), 2)):
        expected = np.histogramdd(points, edges, weights=weight[rows] ** power)[0]
        np.testing.assert_allclose(found, expected, atol=1e-9)
    assert rows.any()


def test_each_event_lands_where_it_belongs_with_its_weight(sample, shipped, monkeypatch):
    monkeypatch.setattr(event_file, "CHUNK", 70)
    found = cpt_tf.response_histograms(
        sample,
        shipped,
        {"ttbar_mass": MASSES, "cos_phi": ANGLES},
        where=f"{JETS} >= 4 and ttbar_pt > 40",
        true_where="true_top_pt[0] > 80",
        weight=3,
        weight_variations={"spin": "1 + true_cos_phi"},
    )
    true, columns = cpt_tf.pair_observables(sample), shipped.predict_columns(sample, eager=True)
    top_pt = ak.flatten(sample.truth["pt"][sample.truth["sign"] == 1]).to_numpy()
    is_true = (top_pt > 80) & (true["ttbar_mass"] >= 400)
    is_seen = (shipped.select(sample).count(Kind.JET, Kind.BJET) >= 4) & (columns["ttbar_pt"] > 40)
    is_seen &= columns["ttbar_mass"] >= 400
    seen = [columns["ttbar_mass"], columns["cos_phi"]]
    real = [true["ttbar_mass"], true["cos_phi"].astype(np.float32)]
    expected = {
        "reconstructed": (seen, is_seen),
        "true": (real, is_true),
        "response": (real + seen, is_true & is_seen),
        "fakes": (seen, is_seen & ~is_true),
        "missed": (real, is_true & ~is_seen),
    }
    assert found.keys() == expected.keys()
    names = "variation", "true_ttbar_mass", "true_cos_phi", "ttbar_mass", "cos_phi"
    assert found["response"].axes.name == names
    for name, (values, rows) in expected.items():
        edges = [MASSES, ANGLES] * (len(values) // 2)
        for variation, factor in (("nominal", 3), ("spin", 3 * (1 + real[1]))):
            histogram = found[name][{"variation": variation}]
            assert_holds(histogram, values, edges, rows, sample.weight * factor)


def test_scaled_jets_are_balanced_by_the_missing_momentum():
    objects = {"pt": [[100, 40, 30]], "y": [[1, 0, 0]], "phi": [[0, 1, np.pi / 2]]}
    objects |= {"mass": [[10, 0, 0]], "kind": [[Kind.BJET, Kind.MUON, Kind.MET]]}
    scaled = with_jets_scaled(cpt_tf.Events.from_arrays(objects), 1.4).objects[0]
    np.testing.assert_allclose(scaled["pt"], [140, 40, 50], rtol=1e-6)
    np.testing.assert_allclose(scaled["mass"], [14, 0, 0])
    np.testing.assert_allclose(scaled["phi"], [0, 1, np.arctan2(30, -40)], rtol=1e-6)


def test_stored_variations_and_a_jet_scale_move_jets_across_their_cut(light, tmp_path):
    branches = repeated(atlas("_NOSYS", jet_DL1r_FixedCutBEff_70_select=[1, 1, 0, 0]), 3)
    branches["jet_pt_JES"] = branches["jet_pt_NOSYS"] * 0.6
    branches["met_met_JES"] = branches["met_met_NOSYS"]
    path = write_trees(tmp_path / "data.root", reco=branches)

    def jets(cut, **options):
        bins = {JETS: np.arange(6)}
        found = cpt_tf.response_histograms(
            path, light, bins, {}, selection={"jet_pt": cut}, jet_scale=0.1, **options
        )
        [counts] = found.values()
        assert np.all(counts.values().max(1) == 3)
        return dict(zip(counts.axes[0], counts.values().argmax(1), strict=True))

    # The jets have 120, 80, 60 and 40 GeV.
    assert jets(42) == {"nominal": 3, "jet_scale_up": 4, "jet_scale_down": 3}
    found = jets(38, variations="all")
    assert found == {"nominal": 4, "jet_scale_up": 4, "jet_scale_down": 3, "JES": 2}
    with pytest.raises(InputError, match="two variations are named 'JES'"):
        jets(38, variations="all", weight_variations={"JES": 2})
    with pytest.raises(InputError, match=r"data\.root has no true tops.*true_bins=\{\}"):
        cpt_tf.response_histograms(path, light, {"top_pt[0]": [0, 100]})


def test_a_weight_that_is_not_finite_is_reported(sample, light):
    broken = replace(sample[:4], weight=np.array([1, np.nan, 2, 4]))
    with pytest.warns(DataWarning, match="1 events are left out"):
        found = cpt_tf.response_histograms(broken, light, {"top_pt[0]": [0, np.inf]})
    assert found["true"].sum().value == 7


def test_the_rival_ellipse_method_finds_the_true_neutrinos(events):
    """So that the gain which the manual quotes is not that over a faulty method."""
    ellipse = runpy.run_path(str(ROOT / "benchmarks/ellipse.py"))
    mass, momentum = ellipse["mass"], ellipse["momentum"]
    tops = events.truth[ak.all(events.truth["down_mass"] < 0.5, axis=1)][:200]

    def daughters(name):
        fields = ak.zip({field: tops[f"{name}_{field}"] for field in ("pt", "y", "phi", "mass")})
        return [momentum(fields[:, top]) for top in (0, 1)]

    leptons, jets, true = map(daughters, ("down", "b", "up"))
    found, gap = ellipse["solutions"](leptons, jets, sum(true)[:, :2])
    is_exact = gap < ellipse["TOUCHING"]
    assert is_exact.any(1).mean() > 0.75  # not all, since the tops and Ws have widths
    for lepton, jet, neutrino in zip(leptons, jets, found, strict=True):
        w = lepton[:, None] + neutrino
        assert np.median(abs(mass(w) - 80.4)[is_exact]) < 0.05
        assert np.median(abs(mass(w + jet[:, None]) - 173)[is_exact]) < 0.05
    misses = np.linalg.norm(found[0] - true[0][:, None], axis=-1).min(1)
    assert np.median(misses / true[0][:, 3]) < 0.25


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bins": {"top_pt[0]": [0, 200, 100]}}, "edges that increase"),
        ({"bins": {"top_pt[0]": [0, np.nan]}}, "edges that increase"),
        ({"bins": {"top_pt[0]": 10}}, "edges that increase"),
        ({"bins": [0, 100]}, "names with their edges"),
        ({"bins": {"top_ptt[0]": [0, 1]}}, "has a true value"),
        ({"bins": {"top_ptt[0]": [0, 1]}, "true_bins": {}}, "Did you mean 'top_pt'"),
        ({"bins": {"top_pt": [0, 1]}}, "several values"),
        ({"bins": {"top_pt[0]": [-2, -1]}}, "None of 8 events lies in bins"),
        ({"true_bins": {"ttbar_mass": [0, 1]}}, "Did you mean 'true_ttbar_mass'"),
        ({"where": "top_ptt[0] > 0"}, "Did you mean 'top_pt'"),
        ({"where": f"{JETS} > 99"}, "none of 8 events passes"),
        ({"true_where": "true_ttbar_mass < 0"}, "None of 8 events passes true_where"),
        ({"true_where": "true_ttbar_mass"}, "not true or false"),
        ({"weight": "__import__('os')"}, "not an expression"),
        ({"jet_scale": 2}, "is a fraction"),
    ],
)
def test_bad_input_is_explained(options, message, sample, light):
    options = {"bins": {"top_pt[0]": [0, np.inf]}} | options
    with pytest.raises(InputError, match=message):
        cpt_tf.response_histograms(sample[:8], light, **options)


def test_training_events_in_the_response_get_a_warning(run_folder, small_file):
    with pytest.warns(DataWarning, match="trained on some of these events"):
        cpt_tf.response_histograms(small_file, run_folder, {"top_pt[0]": [0, 100, np.inf]})
