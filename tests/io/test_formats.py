"""The ways in which each format's files differ, as files written to its documented names."""

import awkward as ak
import h5py
import numpy as np
import pytest
import uproot

import cpt_tf
from collisions import (
    ELECTRON,
    FOUR_JETS,
    JETS,
    LEPTONS,
    MET,
    MUON,
    TAGS,
    WITH_LEPTONS,
    WITH_MET,
    WITH_MUON,
    atlas,
    delphes,
    named,
    nanoaod,
    repeated,
    summary,
    write_hdf5,
)
from cpt_tf import DataWarning, InputError, Selection
from support import write_trees

OTHER_MET = {"pt": 99.0, "phi": 0.0}
TOP = {"pt": 1e5, "eta": 1.0, "phi": 1.0, "m": 1.73e5}
SPANET_JETS = named("INPUTS/Jet/{}", JETS | {"btag": TAGS, "MASK": [True] * 4})
SPANET_JETS |= named("INPUTS/Met/{}", MET)


def test_nanoaod_with_merged_leptons(read):
    leptons = named("Lepton_{}", LEPTONS | {"pdgId": [11, -13]})
    assert summary(read("Events", nanoaod(**leptons))) == WITH_LEPTONS


@pytest.mark.parametrize(
    ("more", "unread"),
    [
        (named("Lepton_{}", MUON), "Lepton_pt"),
        (named("GoodMuon_{}", MUON) | named("CleanJet_{}", JETS), "GoodMuon_pt, CleanJet_pt"),
        ({"ele_px": [1.0], "ele_py": [1.0]}, "ele_px"),
        (named("CorrectedMET_{}", MET), "CorrectedMET_pt"),
    ],
)
def test_look_alikes_that_are_not_read_are_named(more, unread, read):
    with pytest.warns(DataWarning, match=f"are not read: {unread}\\."):
        assert summary(read("Events", nanoaod(**more))) == WITH_MET


def test_a_formats_usual_spare_collections_get_no_warning(read):
    spare = named("GenJet_{}", JETS) | named("FatJet_{}", JETS) | named("CaloMET_{}", OTHER_MET)
    assert summary(read("Events", nanoaod(**spare))) == WITH_MET


@pytest.mark.parametrize("size", [1, 29, 31])
def test_a_failed_lepton_removes_no_jet_however_few_the_events(size, read):
    on_a_jet = {"pt": [50.0], "eta": [0.5], "phi": [0.0]}
    leptons = named("Electron_{}", on_a_jet | {"cutBased": [0], "pfRelIso03_all": [0.0]})
    leptons |= named("Muon_{}", on_a_jet | {"mediumId": [False], "looseId": [True]})
    if size < 30:
        events = read("Events", nanoaod(**leptons), size)
    else:
        with pytest.warns(DataWarning, match="is never true"):
            events = read("Events", nanoaod(**leptons), size)
    assert summary(events) == WITH_MET


@pytest.mark.parametrize("size", [1, 40])
@pytest.mark.parametrize(
    ("best", "tags"), [([0.01, 0.02, 0.01, 0.01], 0), ([-1.0] * 4, 2)], ids=["low", "unfilled"]
)
def test_the_tagger_is_the_same_however_few_the_events(size, best, tags, read):
    events = read("Events", nanoaod(Jet_btagPNetB=best), size)
    assert events.count(cpt_tf.Kind.BJET).tolist() == [tags] * size


def test_a_muon_below_the_cut_removes_no_jet(read):
    event = nanoaod(**named("Muon_{}", {"pt": [8.0], "eta": [0.5], "phi": [0.0]}))
    assert summary(read("Events", event)) == WITH_MET
    softer = read("Events", event, selection=Selection(lepton_pt=5))
    assert summary(softer) == [*FOUR_JETS[1:], ("muon", 8), ("met", 55)]


@pytest.mark.parametrize(
    ("more", "met"),
    [
        ({}, 55),
        ({"Rho_fixedGridRhoFastjetAll": 1.0}, 99),
        ({"Rho_fixedGridRhoFastjetAll": 1.0, "Jet_puId": [7] * 4}, 55),
    ],
    ids=["Run 2", "Run 3", "Run 2 in a later version"],
)
def test_nanoaod_takes_the_missing_momentum_of_its_run(more, met, read):
    events = read("Events", nanoaod(**named("PuppiMET_{}", OTHER_MET), **more))
    assert summary(events)[-1] == ("met", met)


@pytest.mark.parametrize(
    "marks",
    [
        {"status": [22, 22, 62, 62]},
        {"status": [22, 22, 62, 62], "statusFlags": [0] * 4},
        {"status": [11] * 4, "genPartIdxMother": [-1, -1, 0, 1]},
    ],
    ids=["no flags", "flags unfilled", "Herwig"],
)
def test_nanoaod_finds_the_last_tops_without_flags(marks, read):
    tops = named("GenPart_{}", JETS | {"pdgId": [6, -6, 6, -6]} | marks)
    assert read("Events", nanoaod(**tops)).truth["pt"].to_list() == [[60, 40]] * 3


FRACTIONS = {"chHEF": 0.6, "neHEF": 0.1, "neEmEF": 0.2, "chMultiplicity": 9, "neMultiplicity": 5}


@pytest.mark.parametrize("flag", [{}, {"Jet_jetId": [6] * 4}], ids=["v15", "v13"])
@pytest.mark.parametrize(
    ("eta", "change", "passes"),
    [
        (0.5, {}, True),
        (0.5, {"neHEF": 1.0}, False),
        (0.5, {"chMultiplicity": 0}, False),
        (2.65, {"neHEF": 0.95}, False),
        (2.8, {"neHEF": 0.95, "chMultiplicity": 0}, True),
        (3.5, {"neEmEF": 0.5}, False),
    ],
)
def test_jet_identification_is_worked_out(eta, change, passes, flag, read):
    jets = {key: [change.get(key, x), x, x, x] for key, x in FRACTIONS.items()}
    event = nanoaod(**named("Jet_{}", jets | {"eta": [eta, 0, 0, 0]}), **flag)
    events = read("Events", event, 1, selection=Selection(jet_max_abs_y=5))
    assert summary(events) == WITH_MET[not passes :]


def test_a_skim_without_jet_identification(read):
    with pytest.warns(DataWarning, match="no jet identification"):
        read("Events", nanoaod(Jet_btagUParTAK4B=[0.9, 0.8, 0.1, 0.0]))


def test_the_vertex_fraction_of_the_2016_open_data(read):
    jets = atlas()
    event = {f"jet_{key}": jets[f"jet_{key}"] for key in ("pt", "eta", "phi", "e")}
    event |= {"jet_MV1": [0.9, 0.9, 0.1, 0.1], "jet_jvf": [0.1, 0.9, 0.1, 0.1]}
    event |= named("lep_{}", MUON | {"pt": [45e3], "type": [13]}) | {"met_et": 55e3, "met_phi": 0.7}
    assert summary(read("mini", event)) == [*FOUR_JETS[:3], ("muon", 45), ("met", 55)]


@pytest.mark.parametrize("flag", ["myTight", "medium_noniso", "Loose"])
def test_flags_that_users_of_topcptoolkit_name(flag, read):
    event = atlas("_NOSYS", jet_GN2v01=[3.5, 0.9, 0.8, -2.5], **{f"mu_select_{flag}_NOSYS": [0]})
    assert summary(read("reco", event)) == WITH_MET


@pytest.mark.parametrize("jets", ["Jet", "ParticleFlowJet04"])
def test_several_working_points_whatever_the_jets_are_called(jets, read):
    event = delphes(**{jets: JETS | {"BTag": [7, 3, 1, 0]}}, MissingET={"MET": [5.0], "phi": [0.0]})
    with pytest.warns(DataWarning, match="several b-tag working points"):
        read("Delphes", event)


@pytest.mark.parametrize("name", ["WEIGHTS/weight", "WEIGHTS/EVENT/event_weights"])
def test_spanet_weights(name, tmp_path):
    path = write_hdf5(tmp_path / "s.h5", SPANET_JETS | {name: -2.0})
    assert cpt_tf.read_events(path).weight.tolist() == [-2] * 3


def test_delphes_with_pile_up(read):
    puppi = delphes(
        JetPUPPI=JETS | {"BTag": TAGS},
        MuonTight=MUON,
        PuppiMissingET={"MET": [55.0], "phi": [0.7]},
        EFlowPhoton={"ET": [3.0], "eta": [0.0], "phi": [0.0]},
    )
    plain = delphes(Jet=JETS | {"pt": [300.0] * 4}, MissingET={"MET": [99.0], "phi": [0.0]})
    assert summary(read("Delphes", puppi)) == WITH_MUON
    assert summary(read("Delphes", puppi | plain)) == WITH_MUON
    with pytest.warns(DataWarning, match="several b-tag working points"):
        events = read("Delphes", puppi | {"JetPUPPI.BTag": [7, 3, 1, 0]}, btag="bit(BTag, 1)")
    assert summary(events) == WITH_MUON


@pytest.mark.parametrize(
    "tags",
    [
        {"jet_GN2v01_Continuous_quantile": [6, 5, 4, 1]},
        {"jet_DL1dv01_Continuous_quantile": [5, 4, 3, 1]},
        {"jet_select_GN2v01_FixedCutBEff_77_NOSYS": TAGS},
        {"jet_select_GN2v01_FixedCutBEff_65_NOSYS": TAGS},
        {"jet_GN2v01_FixedCutBEff_85_select": TAGS},
        {"jet_GN2v01": [3.5, 0.9, 0.8, -2.5]},
    ],
    ids=lambda tags: next(iter(tags)),
)
def test_topcptoolkit_tags_are_never_a_variations(tags, read):
    varied = {f"jet_select_GN2v01_FixedCutBEff_{x}_JET_JER_1up": [0, 0, 1, 1] for x in (65, 70, 77)}
    assert summary(read("reco", atlas("_NOSYS", **varied, **tags))) == WITH_MUON


@pytest.mark.parametrize("btag", [None, "DL1r", "jet_DL1r"])
def test_analysistop_with_scores(btag, read):
    assert summary(read("nominal", atlas(jet_DL1r=[5.5, 2.2, 2.19, -1.5]), btag=btag)) == WITH_MUON


def test_a_threshold_without_a_tagger_is_refused(read):
    with pytest.raises(InputError, match="Name a branch with --btag"):
        read("nominal", atlas(), btag_threshold=0.5)


def with_truth_tree(path, start, tops, numbers, true_numbers):
    reco = repeated(atlas("_NOSYS", jet_GN2v01=[3.5, 0.9, 0.8, -2.5])) | {"eventNumber": numbers}
    truth = {k: x for top in tops for k, x in named(f"{start}MC_{top}_afterFSR_{{}}", TOP).items()}
    truth = repeated(truth, len(true_numbers)) | {"eventNumber": true_numbers}
    return cpt_tf.read_events(write_trees(path, reco=reco, truth=truth))


@pytest.mark.parametrize(
    ("start", "tops", "signs"),
    [
        ("", ["t", "tbar"], [1, -1]),
        ("Tth_", ["t", "tbar"], [1, -1]),
        ("Tzq_", ["t"], [1]),
        ("FourTop_", ["t1", "t2", "tbar1", "tbar2"], [1, 1, -1, -1]),
    ],
)
def test_topcptoolkit_has_a_prefix_for_each_process(start, tops, signs, tmp_path):
    events = with_truth_tree(tmp_path / "t.root", start, tops, [1, 2, 3], [1, 2, 3])
    assert events.truth["sign"].to_list() == [signs] * 3
    assert events.labelled.all()


@pytest.mark.parametrize(
    ("numbers", "true_numbers"), [([1, 2, 1], [1, 2]), ([1, 2, 3], [3, 1, 2, 1, 3])]
)
def test_events_with_a_repeated_number_lose_their_truth(numbers, true_numbers, tmp_path):
    with pytest.warns(DataWarning, match="2 events share their eventNumber"):
        events = with_truth_tree(tmp_path / "t.root", "", ["t", "tbar"], numbers, true_numbers)
    assert events.labelled.tolist() == [False, True, False]
    assert events.valid.all()


@pytest.mark.parametrize("container", ["TTree", "RNTuple"])
def test_physlite_with_gn2_on_the_jets(container, tmp_path):
    jets = {"pt": np.multiply(JETS["pt"], 1e3), "eta": JETS["eta"], "phi": JETS["phi"]}
    beauty = np.exp([3.0, 0.85, 0.84, -2.0]) * (0.2 * 0.2 + 0.01 * 0.1 + 0.79 * 0.01)
    jets |= {"m": [5e3] * 4, "GN2v01_pb": beauty}
    jets |= {"GN2v01_pc": [0.2] * 4, "GN2v01_ptau": [0.1] * 4, "GN2v01_pu": [0.01] * 4}
    path = tmp_path / "p.root"
    if container == "TTree":
        event = named("AnalysisJetsAuxDyn.{}", jets) | {"EventInfoAuxDyn.eventNumber": 7}
        write_trees(path, CollectionTree=repeated(event))
    else:
        event = named("AnalysisJetsAuxDyn:{}", jets) | {"EventInfoAux:": {"eventNumber": 7}}
        with uproot.recreate(path) as file:
            file.mkrntuple("##Params", ak.Array({"x": [1]}))
            file.mkrntuple("EventData", ak.Array(repeated(event)))
    with pytest.warns(DataWarning, match="no missing momentum"):
        events = cpt_tf.read_events(path)
    assert summary(events)[:-1] == FOUR_JETS
    assert events.event_number.tolist() == [7] * 3


@pytest.mark.parametrize(
    "rest",
    [
        {"LEPTON": LEPTONS | {"id": [2, 3]}, "MET": MET},
        {"ELECTRON": ELECTRON, "MUON": MUON, "GLOBAL": {"met_met": 55, "met_phi": 0.7}},
        {"electron": ELECTRON, "muon": MUON, "met": MET},
    ],
    ids=lambda rest: next(iter(rest)),
)
def test_hyper_leptons(rest, tmp_path):
    inputs = named("INPUTS/{}", {"JET": JETS | {"btag": TAGS}} | rest)
    events = cpt_tf.read_events(write_hdf5(tmp_path / "h.h5", inputs))
    assert summary(events) == WITH_LEPTONS
    assert events.objects["charge"][0, 4:6].to_list() == [-1, 1]
    assert events.objects["phi"][0, -1] == pytest.approx(0.7)


@pytest.mark.parametrize(
    "leptons",
    [
        named("Leptons/e_{}", ELECTRON) | named("Leptons/mu_{}", MUON),
        named("Electrons/{}", ELECTRON) | named("Muons/{}", MUON),
        named("Lepton/{}", LEPTONS | {"is_electron": [True, False]}),
        named("Leptons/{}", LEPTONS | {"pdgId": [11, -13]}),
        named("Leptons/{}", LEPTONS | {"utag": [0.0, 1.0]}),
    ],
    ids=["named", "apart", "is_electron", "pdgId", "utag"],
)
def test_spanet_leptons(leptons, tmp_path):
    path = write_hdf5(tmp_path / "s.h5", SPANET_JETS | named("INPUTS/{}", leptons))
    assert summary(cpt_tf.read_events(path)) == WITH_LEPTONS


def test_spanet_leptons_under_another_name_are_reported(tmp_path):
    path = write_hdf5(tmp_path / "s.h5", SPANET_JETS | named("INPUTS/Event/lep1_{}", MUON))
    with pytest.warns(DataWarning, match="not read: INPUTS.Event.lep1_pt"):
        cpt_tf.read_events(path)


@pytest.mark.parametrize(("tags", "threshold"), [([5, 4, 3, 1], 3), ([0.9, 0.8, 0.6, 0.0], 0.7)])
def test_bins_and_scores_are_not_taken_for_flags(tags, threshold, tmp_path):
    path = write_hdf5(tmp_path / "s.h5", SPANET_JETS | {"INPUTS/Jet/btag": tags})
    with pytest.raises(InputError, match="--btag-threshold"):
        cpt_tf.read_events(path)
    assert summary(cpt_tf.read_events(path, btag_threshold=threshold)) == WITH_MET


@pytest.mark.parametrize("shape", ["flat", "records"])
@pytest.mark.parametrize("container", ["Parquet", "Parquet with extension types", "RNTuple"])
def test_nanoaod_in_other_containers(shape, container, tmp_path):
    columns = repeated(nanoaod(**named("Muon_{}", MUON)))
    if shape == "records":
        columns = {
            name: ak.zip({k.split("_")[1]: x for k, x in columns.items() if k.startswith(name)})
            for name in ("Jet", "Muon", "MET")
        }
    path = tmp_path / "events"
    if container == "RNTuple":
        with uproot.recreate(path) as file:
            file.mkrntuple("Events", ak.Array(columns))
    else:
        ak.to_parquet(ak.Array(columns), path, extensionarray="extension" in container)
    assert summary(cpt_tf.read_events(path), 2) == WITH_MUON


def test_a_missing_list_is_empty_and_a_missing_number_is_invalid(tmp_path):
    columns = repeated(nanoaod()) | {f"Muon_{key}": [x, None, x] for key, x in MUON.items()}
    columns["Muon_eta"][2] = [None]
    ak.to_parquet(ak.Array(columns), path := tmp_path / "n.parquet")
    events = cpt_tf.read_events(path)
    assert (summary(events, 0), summary(events, 1)) == (WITH_MUON, WITH_MET)
    assert events.valid.tolist() == [True, True, False]


@pytest.mark.parametrize("key", ["events", "nested/frame"])
def test_a_pandas_table_is_sent_to_be_converted(key, tmp_path):
    with h5py.File(path := tmp_path / "p.h5", "w") as file:
        file[f"{key}/block0_values"] = np.ones((3, 4))
        file[key].attrs["pandas_type"] = "frame"
    with pytest.raises(InputError, match=f"read_hdf.*'{key}'\\).to_parquet"):
        cpt_tf.read_events(path)
