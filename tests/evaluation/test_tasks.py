"""The figures that tasks give, from predictors whose errors are known."""

import json
from dataclasses import replace
from statistics import NormalDist

import awkward as ak
import numpy as np
import pytest

import cpt_tf
from cpt_tf import Classes, Kind
from cpt_tf.evaluation import report
from cpt_tf.evaluation.metrics import measure
from cpt_tf.evaluation.tables import as_text
from cpt_tf.events.kinematics import COORDINATES
from cpt_tf.events.provenance import Provenance
from cpt_tf.events.resonances import ResonanceComparison
from cpt_tf.events.topology import HIGGS, TOPOLOGIES
from cpt_tf.models.folds import Folds
from cpt_tf.models.interface import Predictor
from cpt_tf.tasks.boson import BosonTask
from cpt_tf.tasks.classes import Classifier
from cpt_tf.tasks.settings import ModelConfig

SIGMAS = {"pt": 10, "y": 0.1, "phi": 0.2, "mass": 3}


def sample(size, centre=0.0, tops=2, higgs=True, seed=0):
    """Three jets, of which two are the Higgs boson's. Their y is spread about `centre`."""
    rng = np.random.default_rng(seed)
    jets = {"pt": 50.0, "y": rng.normal(centre, 1, (size, 1)), "phi": 0.0, "mass": 5.0}
    columns = {name: np.broadcast_to(x, (size, 4)).copy() for name, x in jets.items()}
    columns["kind"] = np.tile([Kind.JET] * 3 + [Kind.MET], (size, 1))
    if tops:
        true = {"pt": 100.0, "y": np.arange(tops), "phi": rng.random((size, 1)), "mass": 173.0}
        columns |= {f"truth_{k}": np.zeros((size, tops)) + x for k, x in true.items()}
    if higgs:
        true = {"pt": 100.0, "y": 0.0, "phi": 0.0, "mass": 125.0, "pdg_id": 25}
        columns |= {f"resonance_{k}": np.full((size, 1), x) for k, x in true.items()}
        columns["object_resonance"] = np.tile([0, 0, -1, -1], (size, 1))
    return cpt_tf.Events.from_arrays(columns)


class Stub(Predictor):
    """It is right about the jets as often as it says, and its score rises with their y."""

    selection, weights = None, ()

    def __init__(self, trained=None, tasks=(), **settings):
        self.config, self.tasks = ModelConfig(width=4, decoder_blocks=1, **settings), list(tasks)
        self.provenance = Provenance().including(trained) if trained else Provenance()
        self.tasks += [BosonTask(self.config, boson) for boson in self.config.resonances]
        self.tasks += [Classifier(self.config)] if self.config.classes else []

    added_tasks = property(lambda self: self.tasks)

    def warn_if_unlike(self, events, name):
        pass

    def has_seen(self, events):
        return self.provenance.has_seen(events)

    def predict_selected(self, events, **_):
        rng, size, columns = np.random.default_rng(1), len(events), {}
        for name, true in (("top", (100, [0, 1], 0.5, 173)), ("higgs", (100, 0, 0, 125))):
            for (field, sigma), x in zip(SIGMAS.items(), true, strict=True):
                sigma = np.full((size, 2 if name == "top" else 1), float(sigma))
                columns[f"{name}_{field}"] = rng.normal(x, sigma)
                columns[f"{name}_{field}_sigma"] = sigma
        right = rng.random((size, 1)) < (stated := rng.random((size, 1)))
        score = 1 / (1 + np.exp(-events.objects["y"][:, 0].to_numpy()))
        return columns | {
            "higgs_assignment_probability": stated,
            "higgs_daughters_mass": np.where(right, 125.0, 80.0),
            "object_higgs": ak.from_regular(np.where(right, [0, 0, -1, -1], [0, -1, 0, -1])),
            "object_kind": events.objects["kind"],
            "object_index": events.indexed().objects["index"],
            "class_probability_signal": score,
            "class_probability_other": 1 - score,
        }


def values(figures):
    return {name: figure["value"] for name, figure in figures.items()}


def test_a_resonance_and_the_free_mass_are_measured():
    metrics = cpt_tf.evaluate(sample(2000), Stub(resonances=(HIGGS,)), split="all")
    higgs = metrics["tasks"]["higgs"]
    expected = {"value": 0.5, "error": 0.5 / 2000**0.5, "count": 2000}
    assert higgs["daughters_right"] == pytest.approx(expected, rel=0.15)
    assert higgs["pt_width"]["value"] == pytest.approx(0.2, rel=0.07)
    assert values(higgs["resolution"]) == pytest.approx({"pt": 0.1, "y": 0.1, "phi": 0.2}, rel=0.07)
    assert list(values(higgs["coverage"]).values()) == pytest.approx([0.683] * 3, abs=0.03)
    assert all(abs(x["stated"] - x["value"]) < 0.07 for x in higgs["calibration"])
    expected = {"resolution": 3, "bias": 0, "coverage": 0.683}
    assert values(metrics["top_mass"]) == pytest.approx(expected, abs=0.15)
    assert metrics["top_mass"]["coverage"]["value"] == pytest.approx(0.683, abs=0.025)
    assert not metrics["other_topologies"]


@pytest.mark.parametrize(
    ("topology", "true", "guess", "found"),
    [
        ("ttZ", [0, 0, -1, -1], [0, 0, -1, -1], 1),
        ("ttZ", [0, 0, -1, -1], [-1, -1, 0, 0], 0),  # the same places, among the muons
        ("ttZ", [-1, -1, 0, -1], [-1, -1, 0, -1], np.nan),
        ("ttW", [-1, -1, 0, -1], [-1, -1, 0, -1], 1),
        ("ttW", [0, -1, -1, -1], [0, -1, -1, -1], np.nan),
    ],
)
def test_a_resonance_is_right_with_just_its_own_objects(topology, true, guess, found):
    [boson], columns = TOPOLOGIES[topology][1], sample(1).to_arrays()
    objects = {"object_kind": [[0, 0, Kind.MUON, Kind.MUON]], "object_index": [[0, 1, 0, 1]]}
    columns |= objects | {"object_resonance": [true], "resonance_pdg_id": [[-boson.pdg_id]]}
    predicted = {k: ak.Array(x) for k, x in (objects | {f"object_{boson.name}": [guess]}).items()}
    predicted |= {f"{boson.name}_{name}": np.ones((1, 1)) for name in COORDINATES}
    comparison = ResonanceComparison.of(boson, cpt_tf.Events.from_arrays(columns), predicted)
    np.testing.assert_equal([comparison.found, comparison.right], [[[found]], [[found == 1]]])


def test_the_tops_are_scored_where_the_resonance_is_absent():
    metrics = cpt_tf.evaluate(sample(20, higgs=False), Stub(resonances=(HIGGS,)), split="all")
    assert (metrics["tops"]["all"], metrics["tasks"]["higgs"]) == (40, {"events": 0})
    assert "no other resonance, and the model predicts 2 tops and 1 of PDG" in as_text(metrics)


def test_an_own_tasks_figures_are_plain_and_need_its_labels():
    class Own(cpt_tf.Task):
        labels = ("x",)

        def measure(self, comparison):
            x = comparison.labels["x"]
            return {"most": x.max(), "all": x, "none": np.nan, "mean": comparison.mean(x)}

    model, events = Stub(tasks=[Own()]), sample(3)
    labelled = replace(events, labels={"x": np.float32([1, 2, 6])})
    metrics = cpt_tf.evaluate(labelled, model, split="all")
    own = json.loads(json.dumps(metrics["tasks"]["own"], allow_nan=False))
    assert (own["most"], own["all"], own["none"], own["mean"]["value"]) == (6, [1, 2, 6], None, 3)
    assert ["most", "6"] in map(str.split, as_text(metrics).splitlines())
    assert "tasks" not in measure(cpt_tf.compare(model, events), tasks=model.added_tasks)


@pytest.mark.parametrize("tops", [0, 4])
def test_classes_are_scored_on_all_events_and_tops_where_they_are_known(tops):
    other = replace(sample(1000, -0.5, tops, False, seed=1), weight=np.full(1000, 1e-3))
    model = Stub(classes=("other", "signal"))
    metrics = cpt_tf.evaluate(Classes(signal=sample(1000, 0.5), other=other), model, split="all")
    classes = metrics["tasks"]["classes"]
    expected = dict.fromkeys(model.config.classes, NormalDist().cdf(0.5**0.5))
    assert values(classes["auc"]) == pytest.approx(expected, abs=0.03)
    expected = {"signal": 0.691, "other": 0.309}
    assert values(classes["confusion"]["signal"]) == pytest.approx(expected, abs=0.04)
    assert (metrics["events_without_truth"], metrics["tops"]["all"]) == (1000, 2000)
    assert "count_accuracy" not in metrics
    assert metrics["trained_on"] is None  # training left no trace of such a background


def test_classes_that_share_event_numbers_are_no_copies():
    twins, model = Classes(signal=sample(300), other=sample(300)), Stub(classes=("signal", "other"))
    auc = cpt_tf.evaluate(twins, model, split="all")["tasks"]["classes"]["auc"]["signal"]
    assert auc == pytest.approx({"value": 0.5, "error": (6 * 300) ** -0.5, "count": 300}, rel=0.2)


def test_negative_weights_keep_their_sign():
    low, high = sample(20, -20), sample(20, 20)
    signal = replace(cpt_tf.Events.concatenate([low, high]), weight=np.repeat([-1.0, 3], 20))
    samples, model = Classes(signal=signal, other=sample(20)), Stub(classes=("signal", "other"))
    auc = cpt_tf.evaluate(samples, model, split="all")["tasks"]["classes"]["auc"]
    assert auc["signal"]["value"] == pytest.approx(3 / (3 - 1))


def test_training_events_are_refused_or_overlaid(tmp_path, monkeypatch):
    monkeypatch.setattr(report, "_momentum_figures", lambda _: [])  # slow, and drawn elsewhere
    samples = Classes(signal=sample(400, 1), other=sample(400, higgs=False, seed=1))
    both = cpt_tf.Events.concatenate(list(samples.values()))
    settings = {"classes": tuple(samples), "resonances": (HIGGS,)}
    with pytest.raises(cpt_tf.InputError, match="trained on events of this test split"):
        cpt_tf.evaluate(samples, Stub(samples["other"], **settings))
    metrics = cpt_tf.evaluate(samples, Stub(both.split()[0], **settings), tmp_path / "report")
    assert metrics["tasks"]["classes"]["training_auc"]["signal"]["count"] == 50
    assert metrics["tasks"]["higgs"]["daughters_right"]["count"] == 50
    assert {"classes", "resonances"} < {path.stem for path in tmp_path.glob("report/*.png")}
    assert "training_auc" not in cpt_tf.evaluate(samples, Stub(**settings))["tasks"]["classes"]

    folds = Folds([Stub(both[both.event_number % 2 != i], **settings) for i in range(2)])
    metrics = cpt_tf.evaluate(samples, folds, split="all")
    assert metrics["trained_on"] is False
    assert metrics["tasks"]["classes"]["training_auc"]["signal"]["count"] == 350


def test_each_class_needs_events():
    model = Stub(classes=("signal", "other"))
    with pytest.raises(cpt_tf.InputError, match="one sample for each"):
        cpt_tf.evaluate(Classes(signal=sample(8)), model)
    with pytest.raises(cpt_tf.InputError, match="no event to score"):
        cpt_tf.evaluate(Classes(signal=sample(8), other=sample(7)), model)
