"""A jet's charm score, quark score and charge, from each format and from a user's layout."""

import json

import awkward as ak
import numpy as np
import pytest
import uproot

import cpt_tf
from collisions import JETS, MUON, TAGS, atlas, delphes, named, nanoaod, repeated
from cpt_tf import DataWarning, Events, InputError, Kind, Selection
from cpt_tf.events.arrays import flat
from cpt_tf.events.columns import JET_INPUTS
from cpt_tf.io.containers import open_file
from cpt_tf.io.reading.event_file import ReadOptions, open_source
from cpt_tf.io.reading.variations import Variations
from support import random_model, write_trees

SCORES = [0.9, 0.7, 0.4, 0.2]
OTHER_SCORES = [0.1, 0.2, 0.3, 0.6]
CHARGES = [1.5, -0.5, 0.25, -1.0]
UNFILLED = [-1.0] * 4
MANY = 10  # events, whose jets suffice to judge a branch
LAYOUT = "extends: nanoaod\njets: {charm_score: c, quark_score: [absent, q], jet_charge: k / 2}"
EVENT = nanoaod(
    Jet_c=SCORES, Jet_q=OTHER_SCORES, Jet_k=np.multiply(CHARGES, 2), **named("Muon_{}", MUON)
)


def inputs(events):
    """Those of the first event's jets. Its other objects must have none."""
    objects = events.objects[0]
    is_jet = objects["kind"] <= Kind.BJET.value
    names = [name for name in JET_INPUTS if name in objects.fields]
    assert not any(ak.any(objects[name][~is_jet]) for name in names)
    return {name: pytest.approx(objects[name][is_jet].to_list(), rel=1e-4) for name in names}


def auc(signal, background):
    return np.mean(signal[:, None] > background)


def stored_for_jets(events, tree, branch):
    """A branch's values for the jets that were read, and those jets."""
    jets = events.objects[events.objects["kind"] <= Kind.BJET.value]
    return flat(tree[branch].array()[jets["index"]]), ak.flatten(jets).to_numpy()


def test_a_layout_adds_them_to_the_one_that_it_extends(read):
    events = read("Events", EVENT, MANY, yaml=LAYOUT)
    assert inputs(events) == dict(zip(JET_INPUTS, (SCORES, OTHER_SCORES, CHARGES), strict=True))
    assert events.objects["kind"][0, :4].to_list() == TAGS
    harder = read("Events", EVENT, yaml=LAYOUT, selection=Selection(jet_pt=70))
    assert inputs(harder)["jet_charge"] == CHARGES[:2]


def test_only_jets_take_them(read):
    with pytest.raises(InputError, match=r"'muons\.jet_charge' is not a setting"):
        read("Events", EVENT, yaml="extends: nanoaod\nmuons: {jet_charge: k}")


def test_placeholders_are_not_known_but_a_true_zero_is(read):
    event = EVENT | {"Jet_c": [-1, np.nan, 0, 1.0001], "Jet_k": [-1998, np.inf, -2, 1]}
    events = read("Events", event, yaml=LAYOUT)
    assert inputs(events)["charm_score"] == [0, 0, 1e-6, 1]
    assert inputs(events)["jet_charge"] == [0, 0, -1, 0.5]
    assert events.valid.all()


@pytest.mark.parametrize(
    ("branch", "values", "name", "cause"),
    [
        ("Jet_c", [90, 70, 40, 20], "charm_score", "runs from 20 to 90"),
        ("Jet_c", [0.9, -0.7, 0.4, 0.2], "charm_score", "runs from -0.7 to 0.9"),
        ("Jet_c", [0.5] * 4, "charm_score", "never varies"),
        ("Jet_q", UNFILLED, "quark_score", "is never filled"),
        ("Jet_q", [0.0] * 4, "quark_score", "is never filled"),
        ("Jet_k", np.multiply(CHARGES, 0.5), "jet_charge", "standard deviation of 0.24"),
        ("Jet_k", np.multiply(CHARGES, 7), "jet_charge", "standard deviation of 3.3"),
        ("Jet_k", [4, 6, 8, 10], "jet_charge", "mean of 3.5"),
    ],
)
def test_a_branch_that_cannot_be_the_input_is_not_used(branch, values, name, cause, read):
    with pytest.warns(DataWarning, match=f"Its {name} is not used, since {branch}.* {cause}"):
        events = read("Events", EVENT | {branch: values}, MANY, yaml=LAYOUT)
    assert set(inputs(events)) == set(JET_INPUTS) - {name}


def test_many_zeros_may_mean_not_known(read):
    event = EVENT | {"Jet_c": [0.9, 0.7, 0, 0]}
    with pytest.warns(DataWarning, match="exactly 0 for many jets"):
        read("Events", event, MANY, yaml=LAYOUT)
    events = read("Events", event, MANY, yaml=LAYOUT.replace(": c,", ": 'where(c > 0, c)',"))
    assert inputs(events)["charm_score"] == [0.9, 0.7, 0, 0]


def test_a_missing_branch_gets_a_warning_unless_the_layout_allows_it(read):
    with pytest.warns(DataWarning, match="lacks a branch of 'cvl'"):
        read("Events", EVENT, yaml=LAYOUT.replace(": c,", ": cvl,"))
    events = read("Events", EVENT, yaml=LAYOUT.replace(": c,", ": [cvl, 0],"))
    assert set(inputs(events)) == {"quark_score", "jet_charge"}


PARTICLE_NET = named("Jet_btagPNet{}", {"B": SCORES, "CvL": SCORES, "QvG": SCORES})
DEEP_JET = named("Jet_btagDeepFlav{}", {"CvL": OTHER_SCORES, "QG": OTHER_SCORES})
FROM_DEEP_JET = {"charm_score": OTHER_SCORES, "quark_score": [0.9, 0.8, 0.7, 0.4]}


@pytest.mark.parametrize(
    ("branches", "options", "expected"),
    [
        ({}, {}, {}),
        (PARTICLE_NET | DEEP_JET, {}, {"charm_score": SCORES, "quark_score": SCORES}),
        (PARTICLE_NET | DEEP_JET, {"btag": "btagDeepFlavB"}, FROM_DEEP_JET),
        (PARTICLE_NET | DEEP_JET, {"era": "2018"}, FROM_DEEP_JET),
        (dict.fromkeys(PARTICLE_NET, UNFILLED) | DEEP_JET, {}, FROM_DEEP_JET),
        ({"Jet_btagDeepFlavQG": UNFILLED, "Jet_qgl": SCORES}, {}, {"quark_score": SCORES}),
        ({"Jet_btagDeepFlavQG": [0.1, -1, 1, 0.5]}, {}, {"quark_score": [0.9, 0, 1e-6, 0.5]}),
        ({"Jet_btagDeepFlavC": [0.05, 0.3, 0.09, -1]}, {}, {"charm_score": [0.5, 0, 0.1, 0]}),
    ],
)
def test_nanoaod(branches, options, expected, read):
    assert inputs(read("Events", nanoaod(**branches), **options)) == expected


@pytest.mark.parametrize(("tree", "end"), [("reco", "_NOSYS"), ("nominal", "")])
def test_atlas_ntuples(tree, end, read):
    gn2 = {"": [2.0, 1, -1, -2], "_pc": [0.1, 0.3, -1, 0.1], "_pu": [0.1, 0.1, -1, 0.9]}
    dl1d = {"": [3.0, 3, 0, 0], "_pc": [0.1] * 4, "_pu": [0.3] * 4}
    event = atlas(end, **named("jet_GN2v01{}", gn2), **named("jet_DL1dv01{}", dl1d))
    assert inputs(read(tree, event)) == {"charm_score": [0.5, 0.75, 0, 0.1]}
    assert inputs(read(tree, event, btag="DL1dv01")) == {"charm_score": [0.25] * 4}


def delphes_event(**changes):
    jets = JETS | {"BTag": TAGS, "charge": [2, -1, 0, -2], "pt": [50.0] * 4}
    jets |= {"NCharged": [6, 3, 10, 4], "NNeutrals": [4, 2, 10, 6]}
    return delphes(Jet=jets | changes, MissingET={"MET": [5.0], "phi": [0.0]})


def test_delphes_gives_them_within_the_tracker(read):
    event = delphes_event(eta=[0.5, -1, 1.5, 2.6])
    found = inputs(read("Delphes", event, MANY, selection=Selection(jet_max_abs_y=3)))
    assert found["jet_charge"] == [2 / 1.4, -1 / 1.4, 0, 0]
    assert found["quark_score"] == [*(1 / (1 + (np.array([10, 5, 20]) / 10.1) ** 3)), 0]


@pytest.mark.parametrize(
    ("changes", "left"),
    [
        ({"charge": [1, -1, -1, 1]}, {"quark_score"}),  # after tau tagging
        ({"charge": [0] * 4, "NCharged": [0] * 4, "NNeutrals": [0] * 4}, set()),  # old versions
        ({"charge": [0, 0, 0, 1], "NCharged": [0, 0, 0, 1]}, set()),  # calorimeter jets
    ],
)
def test_delphes_does_not_always_fill_them(changes, left, read):
    assert set(inputs(read("Delphes", delphes_event(**changes), MANY))) == left


@pytest.mark.parametrize("btag", ["btagPNetB", "btagDeepFlavB"])
def test_real_cms_scores_point_the_right_way(btag, public):
    file = public / "nanoaod_v12_ttbar.root"
    events = cpt_tf.read_events(file, btag=btag)
    flavour, jets = stored_for_jets(events, uproot.open(file)["Events"], "Jet_partonFlavour")
    is_light = np.isin(np.abs(flavour), (1, 2, 3))
    assert auc(jets["charm_score"][np.abs(flavour) == 4], jets["charm_score"][is_light]) > 0.75
    assert auc(jets["quark_score"][is_light], jets["quark_score"][flavour == 21]) > 0.65


@pytest.mark.filterwarnings("ignore:.*rebuilt")
def test_real_atlas_scores_point_the_right_way(public):
    file = public / "atlas_physlite_ttbar.root"
    tree = uproot.open(file)["CollectionTree"]
    events = cpt_tf.read_events(file)
    flavour, jets = stored_for_jets(events, tree, "AnalysisJetsAuxDyn.PartonTruthLabelID")
    is_light = np.isin(flavour, (1, 2, 3))
    assert auc(jets["charm_score"][flavour == 4], jets["charm_score"][is_light]) > 0.7
    assert auc(jets["quark_score"][is_light], jets["quark_score"][flavour == 21]) > 0.6
    assert np.median(jets["quark_score"]) == pytest.approx(0.5, abs=0.05)


def test_real_delphes_files(shared, cli):
    _, events, _ = cpt_tf.read_events(shared / "herwig/all_hadronic.root").split()
    jets = events.objects[events.objects["kind"] <= Kind.BJET.value]
    assert np.median(flat(jets["quark_score"])) == pytest.approx(0.5, abs=0.02)
    assert np.std(flat(jets["jet_charge"])) == pytest.approx(1, abs=0.05)
    shown = cli("inspect", shared / "awkward/delphes_hl_lhc_card.root").out
    assert "Jet.Charge / 1.4) varies only in its sign" in shown


def test_they_follow_a_variation(tmp_path):
    (layout := tmp_path / "l.yaml").write_text(LAYOUT.replace("k / 2", "k * 60 / pt"))
    varied = {"Jet_pt_jesUp": [240.0, 160, 120, 20], "Jet_c_tagUp": OTHER_SCORES}
    path = write_trees(tmp_path / "n.root", Events=repeated(EVENT | varied))
    with open_source(path, None, ReadOptions(layout)) as source:
        variations = Variations(source)
        _, sources = variations.sharing(variations.names)
        found = {name: inputs(one.read(0, 3)) for name, one in sources.items()}
    assert found["jesUp"]["charm_score"] == SCORES[:3]
    assert found["jesUp"]["jet_charge"] == [0.75, -0.375, 0.25]
    assert found["tagUp"]["charm_score"] == OTHER_SCORES


def test_they_may_be_in_a_friend_and_in_one_collection_of_two(tmp_path):
    (layout := tmp_path / "l.yaml").write_text(
        """tree: Events
friends: [scores]
met: {prefix: MET_, pt: pt, phi: phi}
jets:
  - &jets {prefix: Jet_, pt: pt, eta: eta, phi: phi, cuts: [pt < 70], btag: {score: pt > 50}}
  - {<<: *jets, cuts: [pt > 70], charm_score: cvl}"""
    )
    trees = {"Events": repeated(nanoaod()), "scores": repeated({"cvl": SCORES})}
    events = cpt_tf.read_events(write_trees(tmp_path / "n.root", **trees), layout=layout)
    assert inputs(events) == {"charm_score": [0, 0, *SCORES[:2]]}


def test_inspect_shows_them_and_the_option_turns_them_off(cli):
    branches = {"Jet_btagDeepFlavCvL": UNFILLED, "Jet_qgl": [0.9, 0.7, 0.4, -1]}
    path = write_trees("n.root", Events=repeated(nanoaod(**branches)))
    shown = cli("inspect", path).out
    assert "quark score Jet_qgl (not 0 for 9 of 12 jets)" in shown
    assert "Jet_btagDeepFlavCvL) is never filled" in shown
    assert " score" not in cli("inspect", path, "--no-jet-inputs").out


def test_a_guess_only_suggests_them(cli, guessed):
    jets = JETS | {"ctag": SCORES, "qg": SCORES, "charge": CHARGES, "btag": TAGS}
    event = named("jet_{}", jets) | {"met_pt": 55.0, "met_phi": 0.7}
    path = write_trees("mine.root", mine=repeated(event))
    guess = cli("inspect", path).out
    for line in ("charm_score: jet_ctag", "quark_score: jet_qg", "jet_charge: jet_charge"):
        assert f"# {line}  # only if" in guess
    events = guessed(path)
    assert inputs(events) == {}
    assert events.objects["kind"][0, :4].to_list() == TAGS


def plain_events(**changes):
    columns = JETS | {"kind": TAGS, "charm_score": SCORES, "jet_charge": CHARGES}
    columns |= {"input_jet_charge": OTHER_SCORES} | changes
    columns = {name: [[*values, 0]] * MANY for name, values in columns.items()}
    columns["kind"] = [[*TAGS, Kind.MET]] * MANY
    return Events.from_arrays(columns, flips_with={"jet_charge": ["charge"]})


@pytest.mark.parametrize("suffix", ["root", "h5", "parquet"])
def test_the_plain_layout_keeps_them_unless_they_are_turned_off(suffix, tmp_path):
    events = plain_events()
    cpt_tf.write_events(events, path := tmp_path / f"plain.{suffix}")
    assert cpt_tf.read_events(path).objects.to_list() == events.objects.to_list()
    assert inputs(events) == {"charm_score": SCORES, "jet_charge": CHARGES}
    for given in (path, events):
        without = cpt_tf.read_events(given, jet_inputs=False)
        assert inputs(without) == {}
        assert without.flips_with == {"jet_charge": ("charge",)}


@pytest.mark.parametrize(
    ("name", "cause"), [("charm_score", "runs from"), ("jet_charge", "has a standard deviation")]
)
def test_the_plain_layout_is_checked_too(name, cause):
    with pytest.warns(DataWarning, match=f"object_{name} {cause}"):
        cpt_tf.read_events(plain_events(**{name: np.multiply(CHARGES, 4)}))


@pytest.mark.parametrize("name", ["charm_score", "quark_score"])
def test_arrays_that_hold_no_scores_get_a_warning(name, recwarn):
    plain_events(**{name: [0.5, -1, 999, np.nan]})
    assert not recwarn
    with pytest.warns(DataWarning, match=f"object_{name} holds 2.7, and a score lies between"):
        plain_events(**{name: [0.5, 2.7, -1.3, 0.1]})


def test_an_input_of_the_users_own_may_have_the_same_name(tmp_path, eagerly, monkeypatch):
    layout = tmp_path / "l.yaml"
    layout.write_text(LAYOUT + "\ninputs: {jet_charge: {jets: q, flips_with: [charge]}}")
    path = write_trees(tmp_path / "n.root", Events=repeated(EVENT))
    events = cpt_tf.read_events(path, layout=layout)
    assert inputs(events)["jet_charge"] == CHARGES
    np.testing.assert_allclose(events.objects["input_jet_charge"][0, :4], OTHER_SCORES)

    model = random_model(
        decoder_blocks=1, decays=False, inputs=["jet_charge"], optional_inputs=["jet_charge"]
    )
    momenta = {}
    for jet_inputs in (True, False):
        output = tmp_path / f"{jet_inputs}.root"
        cpt_tf.predict(path, model, output, layout=layout, jet_inputs=jet_inputs)
        momenta[jet_inputs] = uproot.open(output)["tops"]["top_pt"].array(library="np")
    assert not np.allclose(momenta[True], momenta[False])
    with open_file(tmp_path / "True.root") as file:
        assert file.stamp["model_inputs"] == ["input_jet_charge", "jet_charge"]
        assert file.stamp["inputs"]["jet_charge"] == "Jet_k / 2"
        assert file.stamp["inputs"]["input_jet_charge"].startswith("jets: Jet_q")

    monkeypatch.setenv("CC", "")
    exported = cpt_tf.export(model, tmp_path / "tops.c", layout=layout)
    notes = json.loads(exported.description.read_text())
    assert notes["input_order"][-2:] == ["input_jet_charge", "jet_charge"]
    assert notes["jet_inputs"]["jet_charge"] == "Jet_k / 2"
