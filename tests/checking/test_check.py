import json
from dataclasses import replace

import awkward as ak
import numpy as np
import pytest

import cpt_tf
from cpt_tf import Kind
from cpt_tf.checking import run
from cpt_tf.checking.tables import as_text
from cpt_tf.checking.values import event_values
from cpt_tf.events.assignments import DOWN, UP, B
from cpt_tf.events.columns import JET_INPUTS
from cpt_tf.io.reading import event_file
from cpt_tf.models.interface import Predictor
from cpt_tf.tasks.settings import ModelConfig

KINDS = [Kind.JET, Kind.JET, Kind.BJET, Kind.BJET, Kind.MUON, Kind.MET]


def sample(size, seed=0, *, jet_scale=1.0, weight=1.0, smearing=0.08):
    """The W's jets have 40 GeV, back to back. Their b jet has 100, and lies at right angles.

    The other b jet has 90 GeV, and is opposite a muon of 40. All are massless and central.
    """
    rng = np.random.default_rng(seed)
    pt = rng.lognormal(0, smearing, (size, 6)) * [40, 40, 100, 90, 40, 30]
    pt[:, :4] *= jet_scale
    columns = {"pt": pt, "y": 0 * pt, "mass": 0 * pt, "kind": np.tile(KINDS, (size, 1))}
    columns["phi"] = np.tile([0, np.pi, np.pi / 2, -np.pi / 2, np.pi / 2, -1], (size, 1))
    return cpt_tf.Events.from_arrays(columns | {"weight": np.resize(weight, size)})


class StandIn(Predictor):
    """It knows the assignment. Its m(tt) is ten times the muon's pT."""

    config = ModelConfig()
    selection = None
    weights = ()
    name = "stand-in"

    def predict_columns(self, events, **_):
        def in_each_event(*values):
            return np.tile(values, (len(events), 1))

        tops = {"pt": [50, 150], "y": [0, 0], "phi": [0, 3], "mass": [173, 173]}
        tops |= {"assignment_probability": [0.9, 0.4], "pt_sigma": [10, 60]}
        columns = {f"top_{name}": in_each_event(*values) for name, values in tops.items()}
        columns["object_top"] = ak.from_regular(in_each_event(1, 1, 1, 0, 0, -1))
        columns["object_role"] = ak.from_regular(in_each_event(DOWN, UP, B, B, DOWN, -1))
        return columns | {"ttbar_mass": 10 * ak.to_numpy(events.objects["pt"][:, 4])}


def check(data, simulation, **options):
    return cpt_tf.check(data, simulation, StandIn(), **options)


def printed(result):
    return " ".join(as_text(result).split())


def by_name(result):
    return {finding["name"]: finding for finding in result["ranking"]}


def test_each_event_gives_its_own_values():
    events, model = sample(1, smearing=0), StandIn()
    values = event_values(model, events, model.predict_columns(events))
    expected = {
        "w_jets_mass": 80,
        "top_jets_mass": (180**2 - 100**2) ** 0.5,
        "lepton_b_mass": 120,
        "jets": 4,
        "tagged_jets": 2,
        "ht": 270,
        "jet_pt": 100,
        "met": 30,
        "met_balance": np.pi / 2 + 1,
        "dilepton_mass": np.nan,
        "least_assignment_probability": 0.4,
        "pt_sigma": 0.3,
        "ttbar_mass": 400,
    }
    assert {name: values[name][0] for name in expected} == pytest.approx(expected, nan_ok=True)


def test_like_samples_are_not_flagged():
    result = check(sample(2000), {"tt": sample(4000, 1, weight=[3, 1, 1, -1])})
    assert "none differs" in printed(result)
    assert "Negative weights (1,000)" in printed(result)
    assert result["simulation"]["tt"]["yield"]["value"] == pytest.approx(2000)
    assert not {"events", "jets"} & set(by_name(result))  # one is scaled away, and one constant


def test_a_jet_scale_ranks_first_and_is_named():
    result = check(sample(2000, jet_scale=1.05), {"tt": sample(2000, 1)})
    assert result["ranking"][0]["flagged"]
    assert "jet energy scale" in result["ranking"][0]["may_mean"]
    mass = by_name(result)["w_jets_mass"]
    assert mass["data"]["value"] / mass["simulation"]["value"] == pytest.approx(1.05, abs=0.006)
    # That of a Gaussian's median.
    assert mass["data"]["error"] == pytest.approx(1.25 * 84 * 0.08 / 4000**0.5, rel=0.4)
    assert "% higher in the data" in printed(result)
    assert not any(by_name(result)[name]["flagged"] for name in ("ttbar_mass", "lepton_pt", "met"))


def test_samples_are_normalised_by_all_their_weights_before_any_cut(monkeypatch):
    monkeypatch.setattr(event_file, "CHUNK", 16)
    simulation = {"tt": sample(40, weight=[5, 4, -1, 2]), "Z": sample(20, weight=0.5)}
    options = {"cross_section": {"tt": 3, "Z": 0.5}, "where": "object_pt[0] > 0 and weight < 4.5"}
    result = check(sample(30), simulation, luminosity=2, **options)
    # 6,000 events are made, and half of their weight passes.
    expected = {"value": 3000, "error": 60 * (10 * (16 + 1 + 4)) ** 0.5, "count": 30}
    assert result["simulation"]["tt"]["yield"] == pytest.approx(expected)
    assert by_name(result)["events"]["simulation"]["value"] == pytest.approx(4000)
    histograms = by_name(result)["ttbar_mass"]["histograms"]
    assert sum(histograms["simulation"]["Z"]["values"]) == pytest.approx(1000)
    assert sum(histograms["data"]["values"]) == 30

    skimmed = check(sample(30), simulation, sum_of_weights={"Z": 50}, **options)
    yields = [x["yield"]["value"] for x in skimmed["simulation"].values()]
    assert yields == pytest.approx([30 * 3000 / 3200, 30 * 200 / 3200])


def test_a_wrong_luminosity_shows_in_the_total_alone():
    result = check(sample(900), {"tt": sample(900)}, luminosity=0.6, cross_section={"tt": 1})
    assert [x["name"] for x in result["ranking"] if x["flagged"]] == ["events"]
    assert "its total is 50.0% higher in the data" in printed(result)


def test_few_events_and_an_input_on_one_side_are_pointed_out():
    class Tagging(StandIn):
        optional_inputs = ("working_point",)

    events = sample(4)
    objects = ak.with_field(events.objects, 0.7, "working_point")
    text = printed(cpt_tf.check(events, {"tt": replace(events, objects=objects)}, Tagging()))
    assert "too few" in text
    assert "none differs" not in text
    assert "working_point: no event of the data has it" in text


class WithJetInputs(StandIn):
    optional_inputs = JET_INPUTS


def with_fields(events, **fields):
    """Each is given for the four jets, or for all six objects."""
    objects = events.objects
    for name, given in fields.items():
        values = np.zeros((len(events), len(KINDS)), np.float32)
        values[:, : np.shape(given)[-1]] = given
        objects = ak.with_field(objects, ak.from_regular(values), name)
    return replace(events, objects=objects)


def charged_sample(seed, factor=1):
    """The W's jets carry the charge opposite to the muon's. `factor` multiplies the jets'."""
    rng = np.random.default_rng(seed)
    muon = rng.choice([-1, 1], (1000, 1))
    jets = rng.normal(-0.5 * muon * [1, 1, 0, 0], 1)
    return with_fields(sample(1000, seed), charge=muon * [0, 0, 0, 0, 1], jet_charge=factor * jets)


def flagged(result):
    return {finding["name"] for finding in result["ranking"] if finding["flagged"]}


def test_unknown_scores_and_charges_are_left_out_of_the_means_and_counted_apart():
    events = with_fields(
        sample(1),
        charge=[0, 0, 0, 0, -1],
        charm_score=[0.2, 0, -1, 0.6],
        jet_charge=[1.5, -0.5, 0, np.nan],
    )
    model = WithJetInputs()
    values = event_values(model, events, model.predict_columns(events))
    expected = {
        "charm_score": 0.4,
        "charm_score_known": 0.5,
        "quark_score": np.nan,
        "quark_score_known": 0,
        "jet_charge": 0.5,
        "abs_jet_charge": 1,
        "jet_charge_times_lepton_charge": -1,
        "jet_charge_known": 0.5,
    }
    assert {name: values[name][0] for name in expected} == pytest.approx(expected, nan_ok=True)
    unlearnt = event_values(StandIn(), events, model.predict_columns(events))
    assert not expected.keys() & unlearnt.keys()


def test_a_score_that_half_of_the_data_lack_is_no_shift():
    scores = np.random.default_rng(0).uniform(0.01, 1, (2, 1000, 4))
    scores[0, 500:] = 0
    data = with_fields(sample(1000), charm_score=scores[0])
    simulation = with_fields(sample(1000, 1), charm_score=scores[1])
    result = cpt_tf.check(data, {"tt": simulation}, WithJetInputs())
    assert flagged(result) == {"charm_score_known"}
    assert "share of jets with a charm score" in printed(result)
    score = by_name(result)["charm_score"]
    assert (score["is_input"], score["data"]["count"]) == (True, 500)
    assert score["histograms"]["edges"] == pytest.approx(np.linspace(0, 1, 21))
    assert "quark_score_known" not in by_name(result)  # neither side has it


def test_a_reversed_or_rescaled_jet_charge_is_found():
    def checked(factor):
        return cpt_tf.check(charged_sample(0, factor), {"tt": charged_sample(1)}, WithJetInputs())

    assert not flagged(checked(1))
    assert flagged(checked(-1)) == {"jet_charge_times_lepton_charge"}
    halved = checked(0.5)
    assert halved["ranking"][0]["name"] == "abs_jet_charge"
    assert "its mean is lower in the data" in printed(halved)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"luminosity": 1}, "tt has no cross-section"),
        ({"simulation": {"tt": sample(2), "Z": sample(2)}, "cross_section": {"tt": 1}}, "Z has no"),
        ({"cross_section": {"ttb": 1}}, "no simulated sample 'ttb'. Did you mean 'tt'"),
        ({"cross_section": {"tt": -1}}, "above 0"),
        ({"cross_section": 834}, "a number by name"),
        ({"luminosity": float("nan")}, "above 0"),
        ({"simulation": {}}, "No simulation"),
        ({"simulation": "tt.root"}, "takes files by name"),
        ({"simulation": {"tt": sample(2, weight=[1, -1])}}, "add up to 0"),
        ({"where": "ttbar_mas > 1"}, "Did you mean 'ttbar_mass'"),
        ({"where": "ttbar_mass < 0"}, "The data: none of 4 events passes"),
    ],
)
def test_bad_input_is_explained(options, message):
    with pytest.raises(cpt_tf.InputError, match=message):
        check(sample(4), **{"simulation": {"tt": sample(4)}} | options)


def test_the_command_writes_a_report_and_keeps_names_as_text(cli, refused, tmp_path, monkeypatch):
    monkeypatch.setattr(run, "as_model", lambda _: StandIn())
    cpt_tf.write_events(sample(100, jet_scale=1.3), "data.root")
    cpt_tf.write_events(sample(100, 1), "tt.root")
    name = "../_<b>$\\x$"
    command = ["check", "-m", "ttH", "--data", "data.root", "-o", "out"]
    command += ["--simulation", "tt=tt.root", "--simulation", f"{name}=tt.root"]
    command += ["--cross-section", "tt=1"]
    assert "has no cross-section" in refused(*command)
    assert "write it as in" in refused(*command, "3")
    assert "given twice" in refused(*command, "tt=2")
    assert "mass of the W's jets" in cli(*command, f"{name}=2").out
    assert "already exists" in refused(*command, f"{name}=2")
    written = {path.name for path in tmp_path.glob("out/*")}
    assert written == {"check.json", "report.html", "inputs.png", "outputs.png"}
    result = json.loads((tmp_path / "out/check.json").read_text())
    assert (result["format_version"], list(result["simulation"])) == (1, ["tt", name])
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "_&lt;b&gt;" in page
    assert "<b>" not in page


@pytest.mark.slow
def test_a_shipped_model_finds_a_jet_scale_of_five_per_cent(shared):
    loose = cpt_tf.Selection(jet_pt=0)
    events = cpt_tf.read_events(shared / "delphes/ttbar_lepton_jets.root", selection=loose)
    events = events[(events.count(Kind.ELECTRON, Kind.MUON) == 1) & (events.count(Kind.BJET) > 0)]
    data = events[::2]
    scale = ak.where(data.objects["kind"] <= Kind.BJET.value, 1.05, 1)
    for name in ("pt", "mass"):
        data = replace(data, objects=ak.with_field(data.objects, scale * data.objects[name], name))
    options = {"where": "sum(object_kind <= 1) >= 4", "selection": {"jet_pt": 25}}
    first, *_ = cpt_tf.check(data, {"tt": events[1::2]}, "ttbar-detector", **options)["ranking"]
    assert first["name"] in ("top_jets_mass", "w_jets_mass")
    assert first["flagged"]
