from dataclasses import replace

import awkward as ak
import numpy as np
import pytest

import cpt_tf
from cpt_tf.evaluation.binning import following_edges
from cpt_tf.evaluation.metrics import measure
from cpt_tf.evaluation.tables import as_text
from cpt_tf.models.interface import Predictor
from cpt_tf.models.storage import weights_digest
from cpt_tf.tasks.settings import ModelConfig
from support import LEAST

SIGMAS = {"pt": 0.1, "y": 0.05, "phi": 0.2}


class Oracle(Predictor):
    """The truth in the other order, smeared by known widths, with the true assignment."""

    config, selection = ModelConfig(), None

    def predict_columns(self, events, **_):
        rng, truth = np.random.default_rng(0), events.truth[:, ::-1]
        columns = {f"top_{name}": truth[name].to_numpy() for name in (*SIGMAS, "mass")}
        for name, sigma in SIGMAS.items():
            width = sigma * (columns["top_pt"] if name == "pt" else np.ones((len(events), 2)))
            columns[f"top_{name}"] = rng.normal(columns[f"top_{name}"], width)
            columns[f"top_{name}_sigma"] = width
        bits = events.objects["triplet"]
        return columns | {"object_top": ak.where(bits > 0, 2 - np.minimum(bits, 2), -1)}


def test_known_errors_are_measured(events):
    metrics = measure(cpt_tf.compare(Oracle(), events), "ttH")
    assert metrics["resolution"]["all"] == pytest.approx(SIGMAS, rel=0.05)
    assert metrics["bias"]["all"] == pytest.approx(dict.fromkeys(SIGMAS, 0), abs=0.012)
    assert metrics["coverage"]["all"] == pytest.approx(dict.fromkeys(SIGMAS, 0.683), abs=0.025)
    # The standard error of this estimator is 0.96 σ / √n.
    assert metrics["resolution_error"]["all"]["y"] == pytest.approx(0.048 / 4000**0.5, rel=0.35)
    assert metrics["tops"]["matched"] + metrics["tops"]["unmatched"] == 4000
    assert metrics["triplet_accuracy"] > 0.9  # not 1: two tops may share a jet
    expected = np.mean([0.1 / 0.15, 0.05 / 0.09, 0.2 / 0.14, 0.1 / 0.27, 0.05 / 0.25, 0.2 / 0.26])
    assert metrics["score"] == pytest.approx(expected, rel=0.05)
    assert metrics["resolution"]["intrinsic"] == pytest.approx(
        {"pt": 0.1, "y": 0.04, "phi": 0.07}, rel=0.2
    )


def test_copies_of_an_event_do_not_shrink_the_error(events):
    once = cpt_tf.compare(Oracle(), events[:500])
    errors = [
        measure(c)["resolution_error"]["all"]["y"] for c in (once, once.concatenate([once] * 9))
    ]
    assert errors[1] == pytest.approx(errors[0], rel=0.2)


@pytest.mark.parametrize("size", [40, 200])
def test_events_that_share_a_placeholder_number_are_drawn_one_by_one(size, events):
    numbered = cpt_tf.compare(Oracle(), events[:size])
    unnumbered = replace(numbered, event_number=np.zeros(size, int))
    errors = [measure(c)["resolution_error"]["all"]["y"] for c in (numbered, unnumbered)]
    assert errors[1] == pytest.approx(errors[0], rel=0.3)


def test_one_event_has_no_error(events):
    assert measure(cpt_tf.compare(Oracle(), events[:1]))["resolution_error"]["all"]["y"] is None


def test_the_pooling_the_acceptance_and_the_model_are_recorded(events, tmp_path, eagerly):
    for name, weight in (("a", 1.0), ("b", -3.0)):
        cpt_tf.write_events(
            replace(events[:20], weight=np.full(20, weight)), tmp_path / f"{name}.h5"
        )
    model = cpt_tf.DeepSets(width=4, encoder_blocks=1, selection=cpt_tf.Selection(lepton_pt=12))
    model.build()
    metrics = cpt_tf.evaluate(tmp_path / "*.h5", model, split="all")
    assert metrics["weight_shares"] == pytest.approx([0.25, 0.75])
    assert metrics["model_sha256"] == weights_digest(model)
    assert "weights as stored" in (text := as_text(metrics))
    assert "b.h5 75.0%" in text
    assert "trained on them is unknown" in text

    own = cpt_tf.evaluate(tmp_path / "a.h5", model, split="all")
    tight = cpt_tf.evaluate(tmp_path / "a.h5", model, split="all", selection={"jet_pt": 50})
    assert tight["selection"] == own["selection"] | {"jet_pt": 50}
    assert tight["resolution"]["all"] != own["resolution"]["all"]
    assert model.selection == cpt_tf.Selection(lepton_pt=12)


def test_training_events_are_never_scored_in_silence(small_file, events, cli, tmp_path, eagerly):
    cli("train", small_file, *LEAST, "--output", run_folder := tmp_path / "run")
    metrics = cpt_tf.evaluate(small_file, run_folder)
    assert (metrics["events"], metrics["trained_on"]) == (50, False)
    with pytest.warns(cpt_tf.DataWarning, match="trained on"):
        assert cpt_tf.evaluate(small_file, run_folder, split="all")["trained_on"]
    renumbered = replace(events[:400], event_number=np.arange(1, 401))
    cpt_tf.write_events(renumbered, tmp_path / "renumbered.h5")
    with pytest.raises(cpt_tf.InputError, match="trained on events of this test split"):
        cpt_tf.evaluate(tmp_path / "renumbered.h5", run_folder)


def test_a_wrong_number_of_tops_is_refused(small_file, refused):
    message = refused("evaluate", small_file, "--model", "tttt", "--output", "out")
    assert "small.root: The events have 2 tops and" in message
    assert "and the model predicts 4 tops and no other resonance" in message


def test_events_with_another_number_of_tops_are_left_out_and_counted(events, eagerly):
    single = replace(events[20:28], truth=events[20:28].truth[:, :1])
    mixed = cpt_tf.Events.concatenate([single, events[:20]])
    model = cpt_tf.DeepSets(width=4, encoder_blocks=1)
    model.build()
    metrics = cpt_tf.evaluate(mixed, model, split="all")
    assert (metrics["events"], metrics["events_with_other_tops"]) == (20, 8)
    assert "8 left out for having another number of tops" in as_text(metrics)
    with pytest.warns(cpt_tf.DataWarning, match="8 events have another number"):
        assert len(cpt_tf.compare(Oracle(), mixed)) == 20


def test_the_response_shows_where_a_model_fails(events):
    comparison = cpt_tf.compare(Oracle(), events)
    true = comparison.true_ttbar_mass
    assert true == pytest.approx(cpt_tf.pair_observables(events)["ttbar_mass"], rel=1e-4)
    response = measure(replace(comparison, ttbar_mass=np.minimum(true, 700)))["response"]
    first, *_, last = response["ttbar_mass"]
    assert first["median"]["value"] == pytest.approx(1)
    assert 700 / last["high"] < last["median"]["value"] < 700 / last["low"] < 0.6
    for one in response["top_pt"]:
        for name, expected in (("median", 1), ("resolution", 0.1)):
            assert one[name]["value"] == pytest.approx(
                expected, abs=0.5 / one[name]["count"] ** 0.5
            )


@pytest.mark.parametrize("peak", [0.01, 173, 345, 2000])
@pytest.mark.parametrize("width", [0, 0.02, 0.5])
def test_bins_follow_the_sample(peak, width):
    values = peak * np.random.default_rng(0).lognormal(0, width, 1000)
    edges = following_edges(values)
    assert np.all(np.diff(edges) > 0)
    assert np.histogram(values, edges)[0].sum() > 990
    assert edges[-1] < 1.1 * values.max() + 1


def test_headings_stand_apart():
    shares = {"all_groups_right": {"value": 0.5, "error": 0.1}}
    metrics = {"model": "m", "split": "all", "files": ["a"], "events": 1, "events_read": 1}
    metrics |= dict.fromkeys(["events_unusable", "tops", "preselected", "negative_weights"], 0)
    channel = {"events": 1, "shares": shares, "widths": {}, "draws": {}}
    text = as_text(metrics | {"trained_on": False, "decays": {"dilepton": channel}})
    headings, row = text.splitlines()[-2:]
    assert "events  all tops, in any roles" in headings
    assert len(headings) == len(row)


def test_the_shipped_model_on_the_bundled_sample(shipped):
    metrics = cpt_tf.evaluate(cpt_tf.SAMPLE, shipped, split="all", paper="ttH")
    assert not metrics["trained_on"]
    assert metrics["score"] < 0.785
    assert metrics["coverage"]["all"] == pytest.approx(dict.fromkeys(SIGMAS, 0.68), abs=0.03)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*no missing momentum")
def test_the_detector_model_beats_hyper_on_spanets_file(public):
    metrics = cpt_tf.evaluate(public / "spanet_ttbar_allhad.h5", "ttbar-detector", split="all")
    [channel] = metrics["decays"].values()
    share = channel["shares"]["all_groups_right"]
    assert share["value"] - 3 * share["error"] > 0.709
    assert share["value"] > 0.748


@pytest.mark.slow
def test_the_detector_model_beats_the_plain_one_on_cms_simulation(public):
    models = ["ttbar-detector", "ttbar"]
    metrics = cpt_tf.evaluate(public / "nanoaod_v12_ttbar.root", models, split="all")
    detector, plain = (m["resolution"]["all"] for m in (metrics, *metrics["others"]))
    assert detector["y"] < 0.235
    assert sum(detector.values()) < sum(plain.values())
