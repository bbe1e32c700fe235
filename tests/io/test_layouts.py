"""Families without a public sample, as files built to their documented branch names."""

import codecs

import h5py
import numpy as np
import pytest
import vector

import cpt_tf
from cpt_tf import DataWarning, InputError
from support import write_trees

JET = vector.obj(pt=60, eta=1.5, phi=0.5, mass=20)
TOP = vector.obj(pt=100, eta=2, phi=1, mass=173)
EXPECTED = pytest.approx([JET.pt, JET.rapidity, JET.phi, JET.mass], rel=1e-5)
LAYOUT = """\
jets: {prefix: j_, pt: pt, eta: eta, phi: phi, mass: m, btag: {score: b, threshold: 1e-1}}
met: {pt: met, phi: 0}
"""


def first_object(events):
    return [events.objects[0, 0][name] for name in ("pt", "y", "phi", "mass")]


@pytest.fixture
def ntuple(tmp_path):
    values = {key: getattr(JET, key) for key in ("pt", "eta", "phi", "px", "py", "pz", "e", "m")}
    values |= {"y": JET.rapidity, "sin": np.sin(JET.phi), "cos": np.cos(JET.phi)}
    columns = {f"j_{key}": [[float(x)], [float(x)]] for key, x in values.items()}
    return write_trees(tmp_path / "n.root", t=columns | {"j_b": [[0.2], [0.0]], "met": [30.0] * 2})


@pytest.mark.parametrize(
    "keys",
    [
        "pt: pt, eta: eta, phi: phi, energy: e",
        "pt: pt, y: y, sin_phi: sin, cos_phi: cos, mass: m",
        "pt: pt, y: y, phi: phi, energy: e",
        "px: px, py: py, pz: pz, energy: e",
    ],
)
def test_all_coordinates_give_one_momentum(keys, ntuple, tmp_path):
    (layout := tmp_path / "l.yaml").write_text(
        LAYOUT.replace("pt: pt, eta: eta, phi: phi, mass: m", keys)
    )
    assert first_object(cpt_tf.read_events(ntuple, layout=layout)) == EXPECTED


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + LAYOUT.encode(),
        LAYOUT.replace("\n", "\r\n").encode("utf-16"),
        LAYOUT.encode("utf-16-be"),
    ],
    ids=["bom", "utf-16 and crlf", "utf-16 without a mark"],
)
def test_a_layout_reads_alike_however_it_was_saved(data, ntuple, tmp_path):
    (layout := tmp_path / "l.yaml").write_bytes(data)
    assert cpt_tf.read_events(ntuple, layout=layout).objects["kind"].to_list() == [[1, 5], [0, 5]]


def test_conditions_in_brackets_may_be_joined_by_bits(ntuple, tmp_path):
    cuts = "mass: m, cuts: [(pt > 1) & (b > 0), (5 & 4) == 4]"
    (layout := tmp_path / "l.yaml").write_text(LAYOUT.replace("mass: m", cuts))
    assert cpt_tf.read_events(ntuple, layout=layout).objects["kind"].to_list() == [[1, 5], [5]]


@pytest.mark.parametrize("factor", ["1000", "0.001"])
def test_one_collection_in_another_unit_is_reported(factor, ntuple, tmp_path):
    (layout := tmp_path / "l.yaml").write_text(LAYOUT.replace("pt: met", f"pt: met * {factor}"))
    with pytest.warns(DataWarning, match="mix of GeV and MeV"):
        cpt_tf.read_events(ntuple, layout=layout)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("mass:", "mas:", "Did you mean 'mass'"),
        ("eta: eta", "eta: etta", "Did you mean 'j_eta'"),
        ("met:", "jets:", "given twice"),
        ("met:", "format_version: 9\nmet:", "Upgrade"),
        ("pt: pt", "pt: \"open('x')\"", "not an expression"),
        ("mass: m", "mass: m, cuts: [pt > 1 | eta > 1]", "add brackets"),
        ("mass: m", "mass: m, cuts: [(b > 0) & pt > 1]", "add brackets"),
        ("pt: pt", "pt: pt" + " + 1" * 500, "too long"),
        ("pt: pt", "pt: !!python/name:os.getcwd ''", "not valid YAML"),
    ],
)
def test_a_wrong_layout_is_explained(old, new, message, ntuple, tmp_path):
    (layout := tmp_path / "l.yaml").write_text(LAYOUT.replace(old, new))
    with pytest.raises(InputError, match=message):
        cpt_tf.read_events(ntuple, layout=layout)


@pytest.mark.parametrize(
    ("tree", "end", "tag", "top"),
    [
        ("nominal", "", "jet_isbtagged_DL1r_77", "MC_"),
        ("reco", "_NOSYS", "jet_GN2v01_FixedCutBEff_77_select", "Ttbar_MC_"),
    ],
    ids=["AnalysisTop", "TopCPToolkit"],
)
def test_atlas_top_ntuples_join_their_truth_tree(tree, end, tag, top, tmp_path):
    reco = {"eventNumber": [7, 3, 5], tag: [[1], [0], [0]], f"weight_mc{end}": [2.0] * 3}
    reco |= {f"met_met{end}": [4e4] * 3, f"met_phi{end}": [0.0] * 3}
    jet = {f"pt{end}": 6e4, "eta": 1.5, "phi": 0.5, f"e{end}": JET.e * 1e3}
    reco |= {f"jet_{key}": [[x]] * 3 for key, x in jet.items()}
    electron = {f"pt{end}": 3e4, "eta": -1.0, "phi": 2.0, "charge": -1.0}
    reco |= {f"el_{key}": [[x]] * 3 for key, x in electron.items()}
    truth = {"eventNumber": [3, 4, 7]}
    for name in ("t", "tbar"):
        values = {"pt": [5e4, 6e4, 1e5], "eta": [2.0] * 3, "phi": [1.0] * 3, "m": [1.73e5] * 3}
        truth |= {f"{top}{name}_afterFSR_{key}": x for key, x in values.items()}
    events = cpt_tf.read_events(write_trees(tmp_path / "a.root", **{tree: reco, "truth": truth}))
    assert first_object(events) == EXPECTED
    assert events.objects["kind"][0].to_list() == [1, 3, 5]
    assert events.truth["pt"][:2, 0].to_list() == [100, 50]
    assert events.truth["y"][0, 0] == pytest.approx(TOP.rapidity)
    assert events.labelled.tolist() == [True, True, False]


@pytest.mark.filterwarnings("ignore:.*no jet identification")
def test_nanoaod_v15_names(tmp_path):
    columns = {f"Jet_{k}": [[float(getattr(JET, k))]] * 2 for k in ("pt", "eta", "phi", "mass")}
    columns |= {
        "Jet_btagUParTAK4B": [[0.2], [0.1]],
        "PuppiMET_pt": [9.0] * 2,
        "PuppiMET_phi": [1.0] * 2,
    }
    events = cpt_tf.read_events(write_trees(tmp_path / "n.root", Events=columns))
    assert events.objects["kind"].to_list() == [[1, 5], [0, 5]]
    assert events.objects["pt"][0, 1] == 9


def test_old_spanet(tmp_path):
    with h5py.File(path := tmp_path / "old.h5", "w") as file:
        for key in ("pt", "eta", "phi", "mass"):
            file[f"source/{key}"] = [[getattr(JET, key), 0.0]] * 2
        file["source/btag"], file["source/mask"] = [[1, 0], [0, 0]], [[True, False]] * 2
    with pytest.warns(DataWarning, match="missing momentum"):
        events = cpt_tf.read_events(path)
    assert first_object(events) == EXPECTED
    assert events.objects["kind"].to_list() == [[1, 5], [0, 5]]


def test_hyper(tmp_path):
    jets = np.full((2, 3), np.nan, [(key, "f4") for key in ("e", "eta", "phi", "pt", "btag")])
    jets[:, 0] = [(JET.e, JET.eta, JET.phi, JET.pt, tag) for tag in (1, 0)]
    with h5py.File(path := tmp_path / "hyper.h5", "w") as file:
        file["INPUTS/JET"] = jets
    with pytest.warns(DataWarning, match="missing momentum"):
        events = cpt_tf.read_events(path)
    assert first_object(events) == EXPECTED
    assert events.objects["kind"].to_list() == [[1, 5], [0, 5]]
