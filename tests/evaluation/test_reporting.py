"""Coverage in groups, linearity, differences between models and backgrounds, worked by hand."""

import json
from dataclasses import replace

import awkward as ak
import numpy as np
import pytest

import cpt_tf
from cpt_tf import Kind
from cpt_tf.cli.samples import joined_conditions, named_files
from cpt_tf.evaluation import run
from cpt_tf.evaluation.intervals import measure_intervals
from cpt_tf.evaluation.tables import as_text
from cpt_tf.io.reading import event_file
from cpt_tf.models.interface import Predictor
from cpt_tf.tasks.settings import ModelConfig


def sample(x, weight=None, *, tops=True):
    """Events whose only jet has the rapidity x. The true tops have y = 0 and 2, and pT 100 + x."""
    x = np.array(x, float)
    ones = np.ones((len(x), 2))
    objects = {"pt": 50, "y": np.outer(x, [1, 0]), "phi": 0, "mass": 0, "charge": 0}
    columns = {name: ones * values for name, values in objects.items()}
    labels = {"kind": [Kind.JET, Kind.MET], "role": [0, -1], "parent": [0, -1]}
    columns |= {f"object_{name}": np.tile(row, (len(x), 1)) for name, row in labels.items()}
    if tops:
        true = {"pt": 100 + x[:, None], "y": [0, 2], "phi": [0, 3], "mass": 173}
        columns |= {f"truth_{name}": ones * values for name, values in true.items()}
    columns["weight"] = np.ones(len(x)) if weight is None else np.array(weight, float)
    return cpt_tf.Events.from_arrays(columns)


class StandIn(Predictor):
    """It gives the tops in the other order: first a leptonic one at y = 2, with sigmas of 1.

    Keywords are functions of x, which give further columns or replace these.
    """

    config = ModelConfig()
    selection = None
    weights = ()
    predicts_decays = True
    has_draws = False

    def __init__(self, name="stand-in", **changes):
        self.name = name
        self.changes = changes

    def warn_if_unlike(self, *_, **__):
        pass

    def has_seen(self, events):
        return False

    def predict_columns(self, events, *, samples=0, **_):
        assert not samples  # like an export, it has none
        objects = events.indexed().objects
        x = ak.to_numpy(objects["y"][:, 0])[:, None].astype(float)
        tops = {"pt": 100 + x, "y": [2, 0], "phi": [3, 0], "mass": 173, "sign": [1, -1]}
        tops |= {"pt_sigma": 1, "y_sigma": 1, "phi_sigma": 1}
        tops |= {"leptonic_probability": [0.9, 0.1], "assignment_probability": [0.8, 0.2]}
        columns = {f"top_{name}": np.ones((len(x), 2)) * values for name, values in tops.items()}
        columns |= {f"object_{name}": objects[name] for name in ("kind", "index", "role")}
        columns["object_top"] = objects["parent"]
        return columns | {name: change(x) for name, change in self.changes.items()}


def evaluate(events, model, *output, **options):
    return cpt_tf.evaluate(events, model, *output, split="all", **options)


def shares(figures):
    return [figure["value"] for figure in figures.values()]


def test_groups_follow_the_predicted_top_that_each_true_one_is_paired_with():
    # Only the leptonic top misses: by 0.5, 1.5, 2.5 and 3.5 sigma.
    model = StandIn(top_pt=lambda x: 100 + x * [2, 1])
    metrics = evaluate(sample([0.5, 1.5, 2.5, 3.5], [4, 3, 2, -1]), model)
    pt = metrics["intervals"]["pt"]
    for group in ("leptonic", "leptonic, probability above 0.7", "|y| above 1.5"):
        assert shares(pt[group]) == pytest.approx([4 / 8, 1 / 8, -1 / 8])
    for group in ("hadronic", "hadronic, probability below 0.3", "|y| below 0.7"):
        assert shares(pt[group]) == pytest.approx([1, 0, 0])
    assert shares(pt["all"]) == shares(pt["pT 75 to 150 GeV"]) == [12 / 16, 1 / 16, -1 / 16]
    assert len(pt) == 8  # none that is empty
    assert list(metrics["intervals"]) == ["pt", "y", "phi"]
    lines = [line.split() for line in as_text(metrics).splitlines()]
    assert ["leptonic", "4", "0.500"] in [line[:3] for line in lines]


def test_groups_go_by_the_predicted_pt_and_the_mass_by_either_top():
    events = sample([0, 0, 1, 1])
    true_mass = cpt_tf.pair_observables(events)["ttbar_mass"]
    comparison = cpt_tf.compare(StandIn(top_pt=lambda x: 100 + x * [300, 0]), events)
    comparison = replace(
        comparison,
        ttbar_mass=true_mass + np.array([5, -15, -25, 35]),
        columns=comparison.columns | {"ttbar_mass_sigma": np.full(4, 10.0)},
    )
    intervals = measure_intervals(comparison)
    assert intervals["pt"]["pT above 300 GeV"]["coverage"]["count"] == 2
    assert shares(intervals["ttbar_mass"]["all"]) == [0.25, 0.5, 0.25]
    assert shares(intervals["ttbar_mass"]["pT above 300 GeV"]) == [0, 1, 0.5]
    assert intervals["ttbar_mass"]["pT 75 to 150 GeV"]["coverage"]["count"] == 4


def test_the_linearity_is_the_weighted_slope():
    # With weights 2, 1, 1: var x = 11/16, var x² = 43/16, and their covariance is 21/16.
    model = StandIn(top_pt=lambda x: 100 + x**2 * [1, 1])
    [channel] = evaluate(sample([0, 1, 2], [2, 1, 1]), model)["decays"].values()
    assert channel["linearity"]["top_pt"]["value"] == pytest.approx(21 / 11)
    assert channel["linearity"]["top_pt"]["count"] == 6
    assert channel["correlation"]["top_pt"]["value"] == pytest.approx(21 / (11 * 43) ** 0.5)
    [channel] = evaluate(sample([1, 1, 1]), model)["decays"].values()
    assert channel["linearity"] == {}


def test_a_difference_has_the_error_of_the_events_on_which_the_models_differ():
    x = np.linspace(0, 2, 400)
    first = StandIn("first", top_pt=lambda x: 100 + x * [2, 2])  # covers half
    wider = StandIn("wider", **first.changes, top_pt_sigma=lambda x: 0 * x + [1.1, 1.1])
    metrics = evaluate(sample(x), [first, wider, first])
    difference, same = (other["difference"] for other in metrics["others"])
    assert (difference["reference"], difference["events"]) == ("first (1)", 400)
    gain = difference["coverage"]["all"]["pt"]
    assert gain["value"] == pytest.approx(0.05)
    # Unpaired, it would be 0.035.
    assert gain["error"] == pytest.approx((0.05 * 0.95 / 400) ** 0.5, rel=0.2)
    assert same["resolution"]["all"]["pt"] == {"value": 0, "error": 0, "count": 800}
    assert "+0.050 ± 0.01" in as_text(metrics["others"][0])


def test_models_that_keep_different_events_are_subtracted_on_those_they_share(monkeypatch):
    monkeypatch.setattr(event_file, "CHUNK", 4)
    events = sample(np.arange(12))
    low = StandIn("low", keep=lambda x: x[:, 0] < 7, top_pt=lambda x: 100 + x * [1.1, 1.1])
    high = StandIn("high", keep=lambda x: x[:, 0] > 2, top_pt=lambda x: 100 + x * [1.3, 1.3])
    apart = StandIn("apart", keep=lambda x: x[:, 0] > 8)
    metrics = evaluate(events, [low, high, apart], where="keep")
    assert (metrics["events"], metrics["events_failing_where"]) == (7, 5)
    assert "where keep; 5 left out" in as_text(metrics)
    difference, none = (other["difference"] for other in metrics["others"])
    assert difference["events"] == 4
    # Of x = 3, 4, 5 and 6, the second model covers only the first.
    assert difference["coverage"]["all"]["pt"]["value"] == pytest.approx(0.25 - 1)
    [channel] = difference["decays"].values()
    assert channel["linearity"]["top_pt"]["value"] == pytest.approx(1.3 - 1.1)
    assert none == {"reference": "low", "events": 0}


SCORING = {"signal_probability": lambda x: x[:, 0] / 10, "cos_phi": lambda x: x[:, 0] / 5 - 1}


def test_backgrounds_get_the_signals_cuts_and_keep_their_weights():
    background = {"Z": sample([1, 3, 5, 9], [3, 2, -1, 7], tops=False)}
    options = {"background": background, "where": "signal_probability < 0.8"}
    metrics = evaluate(sample([2, 4, 6, 9]), StandIn(**SCORING), **options)
    z = metrics["backgrounds"]["Z"]
    assert (metrics["signal"]["events"], z["events"], z["events_read"]) == (3, 3, 4)
    assert metrics["signal"]["mean"]["cos_phi"]["value"] == pytest.approx(-0.2)
    assert z["mean"]["signal_probability"]["value"] == pytest.approx((0.3 + 0.6 - 0.5) / 4)
    assert z["mean"]["assignment_probability"]["value"] == pytest.approx(0.2)
    assert z["auc"]["signal_probability"]["value"] == pytest.approx((3 + 5 + 4) / 12)
    assert z["auc"]["assignment_probability"]["value"] == pytest.approx(0.5)
    older = cpt_tf.evaluate(sample(range(16)), StandIn(), background={"Z": sample(range(8))})
    assert older["backgrounds"]["Z"]["events"] == 1  # of the test split
    assert list(older["backgrounds"]["Z"]["auc"]) == ["assignment_probability"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": "top_pt[0] > 900"}, "none of 3 events passes --where"),
        ({"where": "nJet > 3"}, "neither a branch nor a predicted column"),
        ({"where": "top_pt[0] > 101", "background": {"Z": sample([0])}}, "background Z: none of 1"),
        ({"background": {"Z": sample([np.nan])}}, "none of its 1 events is valid"),
        ({"background": {"Z": "absent.root"}}, "does not exist"),
        ({"background": ["z.root"]}, "takes files by name"),
    ],
)
def test_bad_conditions_and_backgrounds_are_explained(options, message):
    with pytest.raises(cpt_tf.InputError, match=message):
        evaluate(sample([1, 2, 3]), StandIn(), **options)


def test_options_give_files_by_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m=173.root").touch()
    given = [["Z/γ=a", "m=173.root", "https://host/b?c=d", "W=e=f"], ["Z/γ=g"]]
    expected = {"Z/γ": ["a", "m=173.root", "https://host/b?c=d", "g"], "W": ["e=f"]}
    assert named_files("--background", given) == expected
    with pytest.raises(cpt_tf.InputError, match="write it as in"):
        named_files("--background", [["z.root"]])
    assert joined_conditions(["a or b", "c"]) == "(a or b) and (c)"


@pytest.mark.slow
def test_a_report_compares_models_and_keeps_names_as_text(cli, tmp_path, monkeypatch):
    name = "_<b>$\\x$"
    models = {name: StandIn(name, **SCORING), "other": StandIn(top_pt=lambda x: 100 + x * [2, 3])}
    monkeypatch.setattr(run, "as_model", models.get)
    cpt_tf.write_events(sample(np.linspace(0, 9, 60)), "in.root")
    cpt_tf.write_events(sample(np.linspace(0, 5, 60), tops=False), "z.root")
    options = ["--background", f"{name}=z.root", "--where", "'<b>' == '<b>'", "--split=all"]
    printed = cli("evaluate", "in.root", "-m", name, "-m", "other", "-o", "out", *options).out
    for title in (
        "Within 1σ, by",
        "Linearity",
        "AUC of signal probability",
        "on the same 60 events",
    ):
        assert title in printed
    metrics = json.loads((tmp_path / "out/metrics.json").read_text())
    assert metrics["others"][0]["difference"]["resolution"]["all"]["pt"]["value"] > 0
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "_&lt;b&gt;" in page
    assert "<b>" not in page
    plots = {path.stem for path in tmp_path.glob("out/*.png")}
    assert {"intervals", "linearity", "backgrounds"} < plots
    assert page.count("data:image/png") == len(plots)
    assert len(run.CONTENTS.found_in(tmp_path / "out")) == len(plots) + 1  # and metrics.json
