"""Events from a notebook: coffea's NanoEvents and Awkward records."""

import warnings

import awkward as ak
import numpy as np
import pytest
import vector

import cpt_tf
from collisions import FOUR_JETS, JETS, MET, MUON, TAGS, WITH_MUON, named, repeated, summary
from cpt_tf import DataWarning, Events, InputError, Selection
from support import write_trees

MOMENTA = ak.zip(repeated(JETS))
VECTORS = vector.zip(repeated(JETS))
KINDS = ak.Array([TAGS] * 3)


@pytest.fixture
def nano(public):
    from coffea.nanoevents import NanoAODSchema, NanoEventsFactory

    def load(mode="virtual", **options):
        source = {str(public / "nanoaod_v12_ttbar.root"): "Events"}
        factory = NanoEventsFactory.from_root
        return factory(source, schemaclass=NanoAODSchema, mode=mode, **options).events()

    return load


@pytest.fixture(scope="module")
def from_file(public):
    return cpt_tf.read_events(public / "nanoaod_v12_ttbar.root")


def columns(events):
    return {name: str(column.tolist()) for name, column in events.to_arrays().items()}


def test_nanoevents_equal_their_file_and_load_only_what_is_needed(nano, from_file):
    events = nano(access_log=(log := []))
    assert columns(cpt_tf.read_events(events)) == columns(from_file)
    loaded = [getattr(entry, "branch", entry) for entry in log]  # older coffeas log the name alone
    assert not [name for name in loaded if name.startswith(("FatJet", "Jet_area"))]
    assert columns(Events.from_arrays(events)) == columns(from_file)


def test_cuts_and_corrections_made_in_coffea_count(nano, from_file):
    events = nano()
    chosen = ak.to_numpy(events.MET.pt > 50)
    assert columns(cpt_tf.read_events(events[chosen])) == columns(from_file[chosen])
    events["Jet", "pt"] = events.Jet.pt * 2
    events["Jet"] = events.Jet[:, :1]
    found = cpt_tf.read_events(events).objects
    jets, expected = found[found.kind <= 1], events.Jet.pt
    assert ak.max(ak.num(jets)) == 1 and ak.all(jets.pt == expected[jets["index"]])


def test_a_model_reads_nanoevents_with_its_own_cuts(nano, public, light_model):
    model = cpt_tf.load_model(light_model)
    model.selection = cuts = Selection(jet_pt=15, jet_max_abs_y=4.7)
    expected = cpt_tf.read_events(public / "nanoaod_v12_ttbar.root", selection=cuts)[:30]
    found = model.reconstruct(nano()[:30])
    np.testing.assert_array_equal(ak.to_numpy(found.pt), model.reconstruct(expected).pt)


@pytest.mark.parametrize("read", [Events.from_arrays, cpt_tf.read_events])
@pytest.mark.parametrize("records", [MOMENTA, VECTORS, VECTORS.to_xyzt()])
def test_eta_becomes_rapidity(read, records):
    with warnings.catch_warnings(action="ignore"):  # there is no missing momentum
        events = read(ak.with_field(records, KINDS, "kind"))
    assert summary(events)[:4] == FOUR_JETS
    for name, values in {"y": VECTORS.rapidity, "mass": VECTORS.mass}.items():
        np.testing.assert_allclose(ak.to_numpy(events.objects[name][:, :4]), values, rtol=1e-5)


def test_eta_is_converted_for_truth_and_in_a_file(tmp_path):
    event = named("object_{}", JETS | {"kind": [1, 1, 0, 5]}) | named("truth_{}", JETS)
    path = write_trees(tmp_path / "eta.root", events=repeated(event))
    for events in (Events.from_arrays(repeated(event)), cpt_tf.read_events(path)):
        for records in (events.objects, events.truth):
            np.testing.assert_allclose(ak.to_numpy(records["y"]), VECTORS.rapidity, rtol=1e-5)


def test_what_is_assumed_or_left_out_is_said(nano):
    with pytest.warns(DataWarning) as caught:
        events = Events.from_arrays(nano().Jet[:5])
    assert events.count(cpt_tf.Kind.JET).tolist() == events.counts.tolist()
    left_out, assumed = (str(w.message) for w in caught if w.category is DataWarning)
    assert "jetId" in left_out and "taken as a jet" in assumed
    with pytest.warns(DataWarning, match="object_eta is not used"):
        Events.from_arrays(repeated(JETS | {"y": JETS["eta"], "kind": TAGS}))
    with pytest.raises(InputError, match="pseudorapidity as object_eta"):
        Events.from_arrays(ak.with_field(MOMENTA[["pt", "phi", "mass"]], KINDS, "kind"))


def test_collections_may_be_given_by_name(tmp_path):
    jets, muons, met = ak.with_field(VECTORS, KINDS, "btag"), repeated(MUON), repeated(MET)
    given = {"Jet": jets, "Muon": ak.zip(muons), "MET": ak.zip(met)}
    assert summary(Events.from_arrays(given)) == WITH_MUON
    with pytest.raises(InputError, match=r"has 3 and MET\.phi has 2"):
        cpt_tf.read_events(given | {"MET": given["MET"][:2]})
    with pytest.raises(InputError, match=r"no layout.*mine\."):
        cpt_tf.read_events({"mine": jets})
    (layout := tmp_path / "l.yaml").write_text(
        "jets: {prefix: mine., pt: pt, eta: eta, phi: phi, btag: {score: btag}}\n"
        "met: {pt: missing, phi: 0}"
    )
    events = cpt_tf.read_events({"mine": jets, "missing": [55] * 3}, layout=layout)
    assert summary(events) == [*FOUR_JETS, ("met", 55)]
