"""Inputs that the user names, from a layout to the plain layout and back."""

from dataclasses import replace

import awkward as ak
import numpy as np
import pytest

import cpt_tf
from collisions import JETS, MUON, named, nanoaod, repeated, write_hdf5
from cpt_tf import DataWarning, Events, InputError, Selection
from cpt_tf.io.reading.event_file import ReadOptions, open_source
from cpt_tf.simulation.detector import apply_detector
from support import write_trees

LAYOUT = """\
extends: nanoaod
inputs:
  score: {jets: btagDeepFlavB, default: -1}
  isolation: {muons: 2 * iso, electrons: iso}
  vertices: {event: PV_npvs}
"""
EVENT = nanoaod(**named("Muon_{}", MUON), Muon_iso=[0.25], PV_npvs=31)


def inputs(events):
    objects = events.objects[0]
    return {
        name: np.round(objects[f"input_{name}"].to_list(), 4).tolist()
        for name in events.input_names
    }


@pytest.fixture
def stored(tmp_path):
    def store(event=EVENT, layout=LAYOUT):
        (tmp_path / "l.yaml").write_text(layout)
        return write_trees(tmp_path / "n.root", Events=repeated(event)), tmp_path / "l.yaml"

    return store


@pytest.fixture
def own(stored):
    path, layout = stored()
    return cpt_tf.read_events(path, layout=layout)


def test_each_object_gets_its_own_value_or_the_default(own):
    assert own.input_names == ("isolation", "score", "vertices")
    assert inputs(own) == {
        "isolation": [0, 0, 0, 0, 0.5, 0],
        "score": [0.9, 0.8, 0.1, 0.02, -1, -1],
        "vertices": [31] * 6,
    }
    assert inputs(Selection(jet_pt=70).apply(own[1:]))["score"] == [0.9, 0.8, -1, -1]


def test_rebuilt_missing_momentum_gets_them_too(stored, own):
    path, layout = stored({name: x for name, x in EVENT.items() if "MET" not in name})
    with pytest.warns(DataWarning, match="rebuilt"):
        assert inputs(cpt_tf.read_events(path, layout=layout)) == inputs(own)


def test_a_nan_takes_a_stated_default_and_is_otherwise_invalid(stored):
    path, layout = stored(EVENT | {"Jet_btagDeepFlavB": [0.9, np.nan, 0.1, 0.02]})
    events = cpt_tf.read_events(path, layout=layout)
    assert inputs(events)["score"][1] == -1 and events.valid.all()
    path, layout = stored(EVENT | {"Muon_iso": [np.nan]})
    assert not cpt_tf.read_events(path, layout=layout).valid.any()


@pytest.mark.parametrize("suffix", ["root", "h5", "parquet"])
def test_they_are_written_and_read_back(suffix, own, tmp_path, cli):
    cpt_tf.write_events(own, path := tmp_path / f"plain.{suffix}")
    assert cpt_tf.read_events(path).objects.to_list() == own.objects.to_list()
    assert "input         score" in cli("inspect", path).out


def test_inspect_says_where_they_come_from(stored, cli):
    path, layout = stored()
    shown = cli("inspect", path, "--layout", layout).out
    assert "score (jets: Jet_btagDeepFlavB, others: -1)" in shown
    assert "vertices (event: PV_npvs)" in shown


def test_spanet_and_hyper_features(tmp_path):
    jets = JETS | {"btag": [1, 1, 0, 0], "ctag": [0.1, 0.2, 0.3, 0.4]}
    spanet = named("INPUTS/Jets/{}", jets | {"MASK": [True] * 4})
    spanet |= {"INPUTS/Met/met": 55.0, "INPUTS/Met/phi": 0.7, "INPUTS/GLOBAL/njet": 4}
    hyper = {"INPUTS/JET": jets, "INPUTS/MET": {"pt": 55, "phi": 0.7}, "INPUTS/GLOBAL/njet": [4]}
    for name, datasets in {"spanet": spanet, "hyper": hyper}.items():
        (layout := tmp_path / "l.yaml").write_text(
            f"extends: {name}\ninputs: {{c: {{jets: ctag}}, n: {{event: INPUTS.GLOBAL.njet}}}}"
        )
        events = cpt_tf.read_events(write_hdf5(tmp_path / f"{name}.h5", datasets), layout=layout)
        assert inputs(events) == {"c": [0.1, 0.2, 0.3, 0.4, 0], "n": [4] * 5}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("btagDeepFlavB", "btagDeepFlavC", "no branch 'Jet_btagDeepFlavC'"),
        ("PV_npvs", "Jet_pt", "one number for each event"),
        ("2 * iso", "Jet_pt", "differ in length"),
        ("vertices:", "n vertices:", "cannot name an input"),
        ("{event: PV_npvs}", "{event: PV_npvs, jets: pt}", "needs either 'event'"),
        ("{event: PV_npvs}", "{default: 1}", "needs either 'event'"),
        ("nanoaod", "nanoad", "Did you mean 'nanoaod'"),
        ("inputs:", "weight: absent\ninputs:", "no branch 'absent'"),
    ],
)
def test_a_wrong_layout_is_explained(old, new, message, stored, refused):
    path, layout = stored(layout=LAYOUT.replace(old, new))
    assert message in refused("inspect", path, "--layout", layout)


def test_arrays_give_them_per_object_or_per_event():
    columns = dict.fromkeys(("pt", "y", "phi", "mass", "input_a"), np.array([[1.0, 2], [3, 4]]))
    events = Events.from_arrays(columns | {"kind": [[0, 1], [0, -1]], "object_input_b": [7, 8]})
    assert events.objects["input_a"].to_list() == [[1, 2], [3]]
    assert events.objects["input_b"].to_list() == [[7, 7], [8]]


def test_joined_events_keep_the_inputs_that_all_have(own):
    assert inputs(Events.concatenate([own, own])[3:]) == inputs(own)
    fewer = replace(own, objects=ak.without_field(own.objects, "input_score"))
    with pytest.warns(DataWarning, match="left out: score"):
        assert Events.concatenate([own, fewer]).input_names == ("isolation", "vertices")


def test_the_detector_keeps_them_and_gives_pile_up_the_events_own(events):
    events = events[:100]
    own = {"input_event": np.arange(100), "input_pt": events.objects["pt"]}
    before = Events.from_arrays(events.to_arrays() | own)
    after = apply_detector(before, Selection(jet_pt=20), np.random.default_rng(0)).objects
    assert ak.all(after["input_event"] == np.arange(100))
    assert ak.any(after["input_pt"] == 0)
    for kept, given in zip(after["input_pt"].to_list(), own["input_pt"].to_list(), strict=True):
        assert {*given, 0} >= set(kept) > set()


MIRRORED = """\
extends: nanoaod
inputs:
  jet_charge: {jets: q, flips_with: [charge]}
  score: {jets: btagDeepFlavB, flips_with: []}
  unsaid: {event: x}
labels:
  boost: {event: x * 2, flips_with: y}
"""


@pytest.mark.parametrize("suffix", [".root", ".h5", ".parquet"])
def test_labels_and_mirroring_survive_a_file(suffix, read, tmp_path):
    events = read("Events", nanoaod(Jet_q=[0.1] * 4, x=1.5), yaml=MIRRORED)
    cpt_tf.write_events(events, path := tmp_path / f"plain{suffix}")
    for one in (events, cpt_tf.read_events(path), cpt_tf.read_events(events)):
        assert one.flips_with == {"jet_charge": ("charge",), "score": (), "boost": ("y",)}
        assert {name: x.tolist() for name, x in one.labels.items()} == {"boost": [3.0] * 3}


def test_a_file_to_predict_on_needs_no_labels(tmp_path):
    (layout := tmp_path / "l.yaml").write_text("extends: nanoaod\nlabels: {boost: {event: x}}")
    path = write_trees(tmp_path / "n.root", Events=repeated(nanoaod()))
    with open_source(path, None, ReadOptions(layout, truth=False)) as source:
        assert source.read(0, 3).labels == {}
    with pytest.raises(InputError, match="no branch 'x'"):
        cpt_tf.read_events(path, layout=layout)


@pytest.mark.parametrize(
    ("second", "places"), [("prefix: Far_", [0, 1, 4, 5]), ("cuts: [pt < 70]", [0, 1, 2, 3])]
)
def test_two_collections_of_jets_have_places_of_their_own(second, places, read):
    layout = f"""extends: nanoaod
ignore: ["*"]
jets:
  - &jets {{prefix: Jet_, pt: pt, eta: eta, phi: phi, cuts: [pt > 70], btag: {{score: pt > 90}}}}
  - {{<<: *jets, {second}}}"""
    objects = read("Events", nanoaod(**named("Far_{}", JETS)), yaml=layout).objects
    assert objects["index"][0, :4].to_list() == places
