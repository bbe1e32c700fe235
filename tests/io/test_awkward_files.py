"""Small files from other hands that are easy to misread."""

import awkward as ak
import numpy as np
import pytest
import uproot

import cpt_tf
from collisions import FOUR_JETS, WITH_LEPTONS, WITH_MET, WITH_MUON, summary
from cpt_tf import DataWarning, Selection
from cpt_tf.io.reading.event_file import ReadOptions, open_source
from cpt_tf.io.reading.variations import Variations

pytestmark = pytest.mark.filterwarnings("ignore:.*(no b-tags|no missing momentum)")


@pytest.fixture
def folder(shared):
    return shared / "awkward"


@pytest.mark.parametrize(
    ("name", "objects"),
    {
        "hyper_leptons.h5": WITH_LEPTONS,
        "spanet_named_leptons.h5": WITH_LEPTONS,
        "nano_lookalike.root": WITH_MUON,
        "nano_failed_id.root": WITH_MUON,
        "tcp_gn2_bins.root": WITH_MET,
        "tcp_systematics.root": WITH_MET,
        "analysistop_dl1r_score.root": WITH_MUON,
        "parquet_extension.parquet": WITH_MUON,
        "parquet_nested.parquet": WITH_MUON,
        "nano_v15_no_jet_id.root": WITH_MUON,
        "opendata2016_jvf.root": WITH_MUON,
        "tcp_own_selection.root": WITH_MUON,
    }.items(),
)
def test_objects(name, objects, folder):
    assert summary(cpt_tf.read_events(folder / name)) == objects


@pytest.mark.parametrize(
    ("name", "tops"),
    {
        "tcp_four_tops.root": 4,
        "nano_no_flags.root": 2,
        "delphes_filtered_particles.root": 2,
    }.items(),
)
def test_tops(name, tops, folder):
    events = cpt_tf.read_events(folder / name)
    assert ak.all(ak.num(events.truth) == tops)
    assert events.labelled.all()


JES = {"jesTotalUp": (126, 62), "jesTotalDown": (114, 48)}
JER = {"jerUp": (122.4, 56), "jerDown": (117.6, 54)}


@pytest.mark.filterwarnings("ignore:.*corrected again")
@pytest.mark.parametrize(
    ("name", "expected"),
    {
        "nano_fixee_nom": JES | {"unclustEnUp": (120, 59), "unclustEnDown": (120, 51)},
        "nano_jer_met": JES | JER,
        "nano_run3_T1Smear": JER | {"jesTotalUp": (126, 57.75), "jesTotalDown": (114, 52.25)},
        "nano_correctionlib_modules": {"scaleUp": (126, 55), "scaleDn": (114, 55)}
        | {"smearUp": (122.4, 55), "smearDn": (117.6, 55)},
        "nano_unclustered": {"UnclusteredUp": (120, 59), "UnclusteredDown": (120, 51)},
    }.items(),
)
def test_leading_jet_and_missing_momentum(name, expected, folder):
    with open_source(folder / f"{name}.root", None, ReadOptions()) as source:
        nominal, varied = Variations(source).sharing(Variations(source).names)
        objects = {key: one.read(0, 1).objects[0] for key, one in (varied | {"": nominal}).items()}
    found = {
        key: tuple(round(pt, 2) for pt in x["pt"][[0, -1]].to_list()) for key, x in objects.items()
    }
    assert found == expected | {"": (120, 55)}
    if name == "nano_unclustered":
        turn = objects["UnclusteredUp"]["phi"][-1] - objects[""]["phi"][-1]
        assert turn == pytest.approx(0.03, abs=1e-5)


def test_inspect_shows_the_correction_flags_and_weight(folder, cli):
    printed = cli("inspect", folder / "nano_jer_met.root").out
    for text in (
        "pt: Jet_pt_nom",
        "pt: MET_T1Smear_pt",
        "Jet_jetId > 0",
        "weight        genWeight",
    ):
        assert text in printed
    assert "el_select_myTight_NOSYS" in cli("inspect", folder / "tcp_own_selection.root").out


def test_b_tags(folder):
    condition = "jet_GN2v01_Continuous_quantile >= 4"
    events = cpt_tf.read_events(folder / "tcp_gn2_expression.root", btag=condition)
    assert events.count(cpt_tf.Kind.BJET).tolist() == [3] * 8
    with pytest.warns(DataWarning, match="several b-tag working points"):
        cpt_tf.read_events(folder / "delphes_phase2_no_puppi.root")


@pytest.mark.parametrize(
    ("name", "decays", "roles"),
    [
        ("nano_fcnc_top", [13, -1], [0, -1, -1, -1, 1, -1]),
        ("tcp_afterfsr_only", [13, 0], [0, 0, 1, 2, 1, -1]),
        ("physlite_herwig", [13, 0], [0, 0, 1, 2, 1, -1]),
    ],
)
def test_decays(name, decays, roles, folder):
    events = cpt_tf.read_events(folder / f"{name}.root")
    assert events.truth["decay"].to_list() == [decays] * 8
    assert events.objects["role"][0].to_list() == roles
    assert np.isnan(events.truth["up_pt"][0, 1]) == (decays[1] < 0)


def test_a_placeholder_is_no_top(folder):
    tops = cpt_tf.read_events(folder / "tcp_default_top.root").truth
    assert ak.num(tops).to_list() == [2, 2, 1, 2, 2, 1, 2, 2]


def test_weights(folder):
    assert cpt_tf.read_events(folder / "spanet_weights.h5").weight.tolist() == [2, 2, 2, -2] * 2


@pytest.mark.parametrize(
    ("name", "weight"),
    {"flat_ch_weight.root": 0.25, "table.parquet": 1, "table.csv": 1, "poet_trees.root": 1}.items(),
)
def test_through_the_guess(name, weight, folder, guessed):
    events = guessed(folder / name)
    assert summary(events) == WITH_MUON
    assert (events.objects["charge"][0, 4], events.weight[0]) == (1, weight)
    assert events.event_number[0] == 101


def test_a_repeated_number(folder):
    with pytest.warns(DataWarning, match="2 events share"):
        assert cpt_tf.read_events(folder / "tcp_repeated_number.root").labelled.sum() == 4


def test_optional_types(folder):
    assert cpt_tf.read_events(folder / "nullable_lists.root").valid.tolist() == [True] * 6


@pytest.mark.parametrize("name", ["vector_tlorentz", "vector_math"])
def test_members_of_four_vectors(name, folder):
    events = cpt_tf.read_events(folder / f"{name}.root", layout=folder / f"{name}.yaml")
    assert summary(events)[:-1] == [("jet", 120)]


def test_a_member_that_two_objects_have_names_neither(folder, refused, tmp_path):
    (tmp_path / "l.yaml").write_text("jets: {prefix: fCoordinates., pt: fPt, eta: fEta, phi: fPhi}")
    assert "no branch" in refused("inspect", folder / "vector_math.root", "--layout", "l.yaml")


@pytest.mark.parametrize(
    "name", ["physlite_rntuple.root", "guess_takes_gen.root", "wide_columns.root"]
)
def test_all_four_jets(name, folder, cli, tmp_path):
    layout = None
    if (printed := cli("inspect", folder / name).out).startswith("#"):
        (layout := tmp_path / "l.yaml").write_text(printed)
    objects = summary(cpt_tf.read_events(folder / name, layout=layout))
    assert [pt for kind, pt in objects if kind.endswith("jet")] == [120, 80, 60, 40]


@pytest.mark.parametrize(
    ("name", "advice"), [("spanet_bins.h5", "--btag-threshold"), ("pandas_table.h5", "to_parquet")]
)
def test_refusals_say_what_to_do(name, advice, folder, refused):
    assert advice in refused("inspect", folder / name)


@pytest.mark.parametrize("name", ["herwig_exchanged_top", "herwig_virtual_w"])
def test_herwigs_virtual_particles(name, folder):
    events = cpt_tf.read_events(folder / f"{name}_delphes.root")
    assert events.truth["decay"].to_list() == [[13, 0]] * 8
    assert np.allclose(events.truth["mass"], 173)
    assert np.allclose(events.truth["pt"], 150)
    assert events.has_roles
    assert events.resonances is None


@pytest.mark.parametrize("name", ["spanet_cartesian.h5", "spanet_cartesian_met.h5"])
def test_spanet_in_components(name, folder):
    expected = [*FOUR_JETS, ("jet", 35), ("jet", 30), ("met", 55)]
    assert summary(cpt_tf.read_events(folder / name)) == expected


@pytest.mark.filterwarnings("ignore:.*BoostedJets")
def test_each_top_once(folder):
    with pytest.warns(DataWarning, match=r"targets are not read: TARGETS\.wjet1\.b"):
        objects = cpt_tf.read_events(folder / "spanet_two_views.h5").objects
    assert objects["role"][:, :6].to_list() == [[0, 0, 1, 2, 1, 2]] * 8
    assert objects["parent"][:, :6].to_list() == [[0, 1, 0, 0, 1, 1]] * 8


def test_a_higgs_boson_that_decays_to_charm(folder):
    events = cpt_tf.read_events(folder / "spanet_higgs_charm.h5")
    assert events.resonances["pdg_id"].to_list() == [[25]] * 8
    assert events.objects["resonance"][0].to_list() == [-1, -1, -1, -1, 0, 0, -1]


def test_flavours_through_the_guess(folder, guessed):
    events = guessed(folder / "flat_electron_flag.root")
    assert summary(events) == [*FOUR_JETS, ("electron", 45), ("muon", 30), ("met", 55)]
    with pytest.warns(DataWarning, match=r"delphes\.leptons\.type"):
        leptons = guessed(folder / "lepton_type_flag.h5").objects[0, 4:6]
    assert leptons[["pt", "charge"]].to_list() == [
        {"pt": 45, "charge": 1},
        {"pt": 33, "charge": -1},
    ]


@pytest.mark.parametrize(
    ("name", "counts"), {"flat_no_separator.root": [6, 6], "flat_counters.h5": [6, 5]}.items()
)
def test_all_objects_through_the_guess(name, counts, folder, guessed):
    events = guessed(folder / name)
    assert summary(events) == WITH_MUON
    assert events.counts.tolist() == counts * 20


def test_gn2_alone(folder):
    events = cpt_tf.read_events(folder / "tcp_two_taggers.root")
    assert summary(events) == WITH_MUON
    assert events.objects["working_point"][0, :4].to_list() == pytest.approx([0.65, 0.65, 1, 1])


def test_a_z_that_the_record_lacks(folder):
    (boson,) = cpt_tf.read_events(folder / "tcp_z_not_in_record.root").resonances[0]
    assert (boson["pdg_id"], boson["first_pdg_id"], boson["second_pdg_id"]) == (23, 13, -13)
    assert (boson["first_pt"], boson["second_phi"]) == pytest.approx((53.87, 0.491))


@pytest.mark.parametrize(
    ("name", "warning", "collection", "is_groomed"),
    [
        ("delphes_no_soft_drop", "no groomed mass", "FatJet", False),
        ("delphes_hl_lhc_card", r"not read: (\w+\.PT(, )?)+\. To", "ParticleFlowJet08", True),
    ],
)
def test_delphes_large_jets(name, warning, collection, is_groomed, folder):
    with pytest.warns(DataWarning, match=warning):
        events = cpt_tf.read_events(folder / f"{name}.root", selection=Selection(large_jet_pt=200))
    jets = events.objects[events.objects["kind"] == int(cpt_tf.Kind.LARGE_JET)]
    with uproot.open({folder / f"{name}.root": "Delphes"}) as tree:
        pt, whole = (tree[f"{collection}.{key}"].array()[jets["index"]] for key in ("PT", "Mass"))
    assert ak.count(pt) > 40
    assert ak.all(jets["pt"] == pt)
    assert ak.all(np.abs(jets["mass"] - whole) < 0.01) != is_groomed
