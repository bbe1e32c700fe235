"""Signs, daughters and roles, from each way in which files store one lepton + jets event."""

import awkward as ak
import h5py
import numpy as np
import pytest
import vector

import cpt_tf
from cpt_tf import DataWarning, InputError, Selection
from cpt_tf.events.kinematics import to_vectors
from cpt_tf.io.reading.event_file import ReadOptions, open_source
from support import write_trees

B, ELECTRON, NEUTRINO, BBAR, DOWN, UP = (
    vector.obj(pt=pt, eta=eta, phi=phi, mass=0)
    for pt, eta, phi in [(90, 0, 0), (50, 1, 1), (45, 2, 2), (80, -1, 3), (60, -2, -2), (30, 0, -1)]
)
W_PLUS, W_MINUS = ELECTRON + NEUTRINO, DOWN + UP
TOP, ANTITOP = B + W_PLUS, BBAR + W_MINUS
EXTRA = vector.obj(pt=70, eta=2, phi=-2.5, mass=0)
# A boson that decays to the extra jet, and to a quark that leaves none.
LOST = vector.obj(pt=20, eta=4, phi=0.5, mass=0)
HIGGS = EXTRA + LOST
JETS = [B, BBAR, EXTRA, DOWN, UP]
# Code, momentum, mother, first and last daughter. The antitop comes first, and both have copies.
RECORD = [
    (-6, ANTITOP * 1.1, -1, 2, 2),
    (6, TOP * 1.1, -1, 3, 3),
    (-6, ANTITOP, 0, 4, 5),
    (6, TOP, 1, 7, 6),
    (-24, W_MINUS, 2, 8, 8),
    (-5, BBAR, 2, 13, -1),
    (5, B, 3, -1, -1),
    (24, W_PLUS, 3, 11, 12),
    (-24, W_MINUS, 4, 9, 10),
    (-4, UP, 8, -1, -1),
    (3, DOWN, 8, -1, -1),
    (12, NEUTRINO, 7, -1, -1),
    (-11, ELECTRON, 7, -1, -1),
    (-5, BBAR * 0.8, 5, -1, -1),
]
CODES, MOMENTA, MOTHERS, FIRST, LAST = (list(column) for column in zip(*RECORD, strict=True))
OBJECTS = """\
jets: {prefix: j_, pt: pt, eta: eta, phi: phi}
electrons: {prefix: e_, pt: pt, eta: eta, phi: phi}
met: {pt: met, phi: 0}
"""


def branches(prefix, momenta, names="pt eta phi mass", scale=1, keys="pt eta phi mass"):
    """One event's branches: a list for a list of momenta, else numbers."""
    columns = {}
    for name, key in zip(names.split(), keys.split(), strict=True):
        factor = 1.0 if key in ("eta", "phi") else float(scale)
        if isinstance(momenta, list):
            columns[prefix + name] = [[getattr(p, key) * factor for p in momenta]]
        else:
            columns[prefix + name] = [getattr(momenta, key) * factor]
    return columns


def assert_whole_decay(events, top_place):
    order = [top_place, 1 - top_place]
    truth = events.truth[0][order]
    assert truth["sign"].to_list() == [1, -1]
    assert truth["decay"].to_list() == [11, 0]
    expected = {
        "": (TOP, ANTITOP),
        "b_": (B, BBAR),
        "down_": (ELECTRON, DOWN),
        "up_": (NEUTRINO, UP),
    }
    for prefix, pair in expected.items():
        for name, key in {"pt": "pt", "y": "rapidity", "phi": "phi"}.items():
            values = [getattr(p, key) for p in pair]
            assert truth[prefix + name].to_list() == pytest.approx(values, abs=1e-4)
    top, antitop = order
    assert events.objects["parent"].to_list() == [[top, antitop, -1, antitop, antitop, top, -1]]
    assert events.objects["role"].to_list() == [[0, 0, -1, 1, 2, 1, -1]]


@pytest.fixture
def own(tmp_path):
    """Reads the event's objects and the given truth through a user's layout."""

    def read(truth, layout, **options):
        columns = branches("j_", JETS) | branches("e_", [ELECTRON]) | {"met": [45.0]}
        (tmp_path / "l.yaml").write_text(OBJECTS + layout)
        path = write_trees(tmp_path / "own.root", t=columns | truth)
        with pytest.warns(DataWarning, match="no b-tags"):
            return cpt_tf.read_events(path, layout=tmp_path / "l.yaml", **options)

    return read


def read_untagged(path):
    with pytest.warns(DataWarning, match="no b-tags|no missing momentum"):
        return cpt_tf.read_events(path)


@pytest.mark.parametrize("flagged", [True, False])
def test_nanoaod(flagged, tmp_path):
    columns = (
        branches("Jet_", JETS) | branches("Electron_", [ELECTRON]) | branches("MET_", NEUTRINO)
    )
    columns |= branches("GenPart_", MOMENTA)
    columns |= {"GenPart_pdgId": [CODES], "GenPart_genPartIdxMother": [MOTHERS]}
    if flagged:
        columns["GenPart_statusFlags"] = [[0, 0] + [1 << 13] * 12]
    assert_whole_decay(read_untagged(write_trees(tmp_path / "n.root", Events=columns)), 1)


def delphes(path, **particles):
    names = "PT Eta Phi Mass"
    columns = branches("Jet.", JETS, names) | branches("Electron.", [ELECTRON], names)
    columns |= branches("Particle.", MOMENTA, names) | {"Electron.Charge": [[1]]}
    columns |= {f"Particle.{key}": [x] for key, x in {"PID": CODES, **particles}.items()}
    return read_untagged(write_trees(path, Delphes=columns))


@pytest.mark.parametrize(
    "links",
    [
        {"M1": MOTHERS},
        {"M1": MOTHERS, "Status": [11] * 14},
        {"D1": FIRST, "D2": LAST, "Status": [11] * 14},
    ],
)
def test_delphes(links, tmp_path):
    assert_whole_decay(delphes(tmp_path / "d.root", **links), 1)


def test_stale_links_give_tops_but_no_daughters(tmp_path):
    first = [900, 901, *FIRST[2:]]
    events = delphes(tmp_path / "d.root", D1=first, D2=LAST, Status=[22, 22, 62, 62] + [23] * 10)
    assert events.truth["pt"][0].to_list() == pytest.approx([ANTITOP.pt, TOP.pt])
    assert events.truth["decay"].to_list() == [[-1, -1]]
    assert events.objects["parent"].to_list() == [[-2] * 7]


@pytest.mark.parametrize("status", [[22, 62, 62], [11] * 3], ids=["Pythia", "Herwig"])
def test_physlite(status, tmp_path):
    columns = branches("AnalysisJetsAuxDyn.", JETS, "pt eta phi m", 1000)
    columns |= branches("AnalysisElectronsAuxDyn.", [ELECTRON], scale=1000)
    # The first W comes from elsewhere, as in ttW.
    bosons = {24: EXTRA, -13: EXTRA / 2, 14: EXTRA / 2}.items()
    bosons = [*bosons, *((CODES[i], MOMENTA[i]) for i in (4, 8, 9, 10, 7, 11, 12))]
    for name, particles in {
        "Top": [(6, TOP * 1.1), (6, TOP), (-6, ANTITOP)],
        "Bottom": [(5, B * 0.8), (-5, BBAR), (5, B)],
        "BosonsWithDecayParticles": bosons,
    }.items():
        prefix, keys = f"Truth{name}AuxDyn.", "px py pz e"
        columns |= branches(prefix, [p for _, p in particles], keys, 1000, keys)
        columns[f"{prefix}pdgId"] = [[code for code, _ in particles]]
    none = 2**32 - 1
    columns[f"{prefix}prodVtxLink.m_persIndex"] = [[none, 10, 10, none, 13, 14, 14, none, 17, 17]]
    columns[f"{prefix}decayVtxLink.m_persIndex"] = [list(range(10, 20))]
    columns["TruthTopAuxDyn.status"] = [status]
    events = read_untagged(write_trees(tmp_path / "p.root", CollectionTree=columns))
    assert_whole_decay(events, 0)
    found = events.resonances[["pdg_id", "first_pdg_id", "second_pdg_id"]][0].to_list()
    assert [list(boson.values()) for boson in found] == [[24, -13, 14]]


@pytest.mark.parametrize(
    ("tree", "end", "start", "stage", "bbar"),
    [
        ("nominal", "", "MC", "", "b"),
        ("reco", "_NOSYS", "Tth_MC", "_beforeFSR", "bbar"),
        ("reco", "_NOSYS", "Tth_MC", "_afterFSR", "bbar"),
    ],
    ids=["AnalysisTop", "TopCPToolkit before radiation", "TopCPToolkit after radiation"],
)
def test_atlas_top_ntuples(tree, end, start, stage, bbar, tmp_path):
    names, keys = f"pt{end} eta phi e{end}", "pt eta phi e"
    reco = branches("jet_", JETS, names, 1000, keys) | branches(
        "el_", [ELECTRON], names, 1000, keys
    )
    reco |= {"eventNumber": [7], f"met_met{end}": [45e3], f"met_phi{end}": [2.0]}
    truth = {"eventNumber": [7]}
    for name, code, momentum in [
        (f"t{stage or '_afterFSR'}", 6, TOP),
        (f"tbar{stage or '_afterFSR'}", -6, ANTITOP),
        (f"H{stage}", 25, HIGGS),
        (f"Hdecay1{stage}", 5, EXTRA),
        (f"Hdecay2{stage}", -5, LOST),
        (f"b{stage}_from_t", 5, B),
        (f"{bbar}{stage}_from_tbar", -5, BBAR),
        (f"Wdecay1{stage}_from_t", 12, NEUTRINO),
        (f"Wdecay2{stage}_from_t", -11, ELECTRON),
        (f"Wdecay1{stage}_from_tbar", 3, DOWN),
        (f"Wdecay2{stage}_from_tbar", -4, UP),
    ]:
        truth |= branches(f"{start}_{name}_", momentum, "pt eta phi m", 1000)
        truth[f"{start}_{name}_pdgId"] = [code]
    path = write_trees(tmp_path / "a.root", **{tree: reco, "truth": truth})
    assert_whole_decay(events := read_untagged(path), 0)
    if stage:
        assert_boson(events)


@pytest.mark.parametrize("links", ["mother: m", "first_daughter: d1, last_daughter: d2"])
def test_a_users_record(links, own):
    truth = branches("g_", MOMENTA) | {"g_id": [CODES], "g_m": [MOTHERS]}
    truth |= {"g_d1": [FIRST], "g_d2": [LAST]}
    layout = f"truth: {{prefix: g_, pt: pt, eta: eta, phi: phi, mass: mass, pdg_id: id, {links}}}"
    assert_whole_decay(own(truth, layout), 1)


def test_a_record_without_its_w(own):
    truth = branches("g_", [TOP, B, ELECTRON, NEUTRINO])
    truth |= {"g_id": [[6, 5, -11, 12]], "g_m": [[-1, 0, 0, 0]]}
    events = own(truth, "truth: {prefix: g_, pt: pt, eta: eta, phi: phi, pdg_id: id, mother: m}")
    assert events.objects["role"].to_list() == [[0, -1, -1, -1, -1, 1, -1]]


NAMED = """\
truth:
  <<: &p {pt: pt, eta: eta, phi: phi, mass: mass}
  prefix: t_
  sign: q
  b: {<<: *p, prefix: b_}
  down: {<<: *p, prefix: d_, pdg_id: id}
  up: {<<: *p, prefix: u_}
"""
NAMED_BRANCHES = (
    branches("t_", [TOP, ANTITOP])
    | branches("b_", [B, BBAR])
    | branches("d_", [ELECTRON, DOWN])
    | branches("u_", [NEUTRINO, UP])
    | {"t_q": [[2 / 3, -2 / 3]], "d_id": [[11, 1]]}
)


def test_a_users_named_daughters(own):
    assert_whole_decay(own(NAMED_BRANCHES, NAMED), 0)


def test_a_placeholder_is_an_unknown_daughter(own):
    events = own(NAMED_BRANCHES | {"b_pt": [[-1.0, 80.0]]}, NAMED)
    assert np.isnan(events.truth["b_phi"][0]).to_list() == [True, False]
    assert events.objects["parent"][0, :2].to_list() == [-2, 1]


def test_a_misspelt_branch_of_the_decay_is_refused(tmp_path):
    (tmp_path / "l.yaml").write_text(OBJECTS + NAMED.replace("id}", "idd}"))
    columns = branches("j_", JETS) | branches("e_", [ELECTRON]) | {"met": [45.0]} | NAMED_BRANCHES
    with pytest.raises(InputError, match="Did you mean 'd_id'"):
        cpt_tf.read_events(write_trees(tmp_path / "t.root", t=columns), layout=tmp_path / "l.yaml")


def test_a_plain_file_is_matched_after_the_selection(own, tmp_path):
    columns = own(NAMED_BRANCHES, NAMED).to_arrays()
    del columns["object_parent"], columns["object_role"]
    assert_whole_decay(cpt_tf.read_events(write_trees(tmp_path / "p.root", events=columns)), 0)
    # The b's own jet is now too soft, and the third jet is near enough.
    for name, values in {"pt": (20, 70), "y": (0, 0.3), "phi": (0, 0)}.items():
        old = columns[f"object_{name}"][0].to_list()
        columns[f"object_{name}"] = [[values[0], old[1], values[1], *old[3:]]]
    path = write_trees(tmp_path / "p.root", events=columns)
    assert cpt_tf.read_events(path).objects["role"][0, :3].to_list() == [0, 0, -1]
    assert cpt_tf.read_events(path, selection=Selection()).objects["role"][0, 1] == 0


def test_tops_alone_give_no_roles(own):
    events = own(NAMED_BRANCHES, "truth: {prefix: t_, pt: pt, eta: eta, phi: phi, mass: mass}")
    assert events.truth.fields == ["pt", "y", "phi", "mass"]
    assert "parent" not in events.objects.fields


def test_a_users_jet_indices(own):
    indices = {"lep_b": [0], "lepton": [0], "j_label": [[0, 1, 0, 2, 3]]}
    layout = """
truth: {prefix: t_, pt: pt, eta: eta, phi: phi, mass: mass}
assignments:
  - {b: lep_b, lepton: lepton}
  - b: find(1, j_label)
    down: find(2, j_label)
    up: find(3, j_label)
"""
    objects = own(NAMED_BRANCHES | indices, layout).objects
    assert objects["parent"].to_list() == [[0, 1, -1, 1, 1, 0, -1]]
    assert objects["role"].to_list() == [[0, 0, -1, 1, 2, 1, -1]]


def test_spanet_indices(tmp_path):
    soft = vector.obj(pt=5, eta=0, phi=2, mass=0)
    with h5py.File(path := tmp_path / "s.h5", "w") as file:
        for name, values in branches("INPUTS/Momenta/", [ELECTRON, soft, *JETS]).items():
            file[name] = values * 2
        file["INPUTS/Momenta/MASK"], file["INPUTS/Momenta/etag"] = (
            [[True] * 7] * 2,
            [[1] + [0] * 6] * 2,
        )
        targets = {
            "ht/b": [3, 3],
            "ht/q1": [5, -1],
            "ht/q2": [6, 3],
            "lt/b": [2, 1],
            "lt/l": [0, -1],
        }
        for name, places in (targets | {"h/b1": [4, 4], "h/b2": [-1, -1]}).items():
            file[f"TARGETS/{name}"] = places
    events = read_untagged(path)
    assert events.truth is None
    assert events.objects["parent"].to_list() == [
        [1, 0, -1, 0, 0, 1, -1],
        [-1, 0, -1, -1, -1, -2, -1],
    ]
    assert events.objects["role"].to_list() == [[0, 0, -1, 1, 2, 1, -1], [-1] * 7]
    assert events.objects["resonance"].to_list() == [[-1, -1, 0, -1, -1, -1, -1]] * 2
    assert events.resonances["pdg_id"].to_list() == [[25]] * 2
    assert ak.all(np.isnan(events.resonances["pt"]))


@pytest.mark.parametrize(
    ("labels", "parents", "roles"),
    [
        ({"JET": [1, 4, 0, 5, 3]}, [0, 1, -1, 1, 0, -1], [0, 0, -1, 1, 2, -1]),
        ({"JET": [1, 2, 0, 4, 3], "LEPTON": [1]}, [0, 1, -1, 1, 1, 0, -1], [0, 0, -1, 1, 2, 1, -1]),
    ],
    ids=["all-hadronic", "lepton + jets"],
)
def test_hyper_labels(labels, parents, roles, tmp_path):
    with h5py.File(path := tmp_path / "h.h5", "w") as file:
        for name, values in labels.items():
            rows = [(p.pt, p.eta, p.phi) for p in (JETS if name == "JET" else [ELECTRON])]
            kinds = [(key, "f4") for key in ("pt", "eta", "phi")]
            file[f"INPUTS/{name}"] = np.array([[*rows, (np.nan,) * 3]], kinds)
            file[f"LABELS/{name}"] = [[*values, np.nan]]
    objects = read_untagged(path).objects[0]
    assert (objects["parent"].to_list(), objects["role"].to_list()) == (parents, roles)


@pytest.mark.filterwarnings("ignore::cpt_tf.DataWarning")
@pytest.mark.parametrize(
    ("name", "precision"),
    [
        ("nanoaod_v12_ttbar.root", 0.1),  # 8 bits, and b quarks stored without their mass
        ("delphes_ttbar_jets_only.root", 0.01),
        ("atlas_physlite_ttbar.root", 0.01),
    ],
)
def test_real_daughters_add_up_to_their_top(name, precision, public):
    tops = (events := cpt_tf.read_events(public / name)).truth
    b, down, up = (
        to_vectors({key: tops[f"{role}_{key}"] for key in ("pt", "y", "phi", "mass")})
        for role in ("b", "down", "up")
    )
    top = to_vectors(tops)
    assert ak.all(ak.sum(tops["sign"], axis=1) == 0)
    assert ak.all(tops["decay"] >= 0)
    assert events.resonances is None
    # The b's shower takes some momentum from the W before that decays.
    assert np.median(ak.flatten(abs((b + down + up).E / top.E - 1))) < precision
    assert np.median(ak.flatten((down + up).mass)) == pytest.approx(80.4, abs=1)


def test_inspect_shows_the_whole_decay(shared, cli, monkeypatch):
    monkeypatch.setattr("cpt_tf.io.reading.event_file.CHUNK", 2000)
    printed = cli("inspect", shared / "delphes/ttbar_dilepton.root").out
    rows = {line[:14].strip(): line[14:] for line in printed.splitlines()}
    assert rows["daughters"] == "known for 100.0% b, 100.0% down, 100.0% up"
    assert next(part.split("% ")[1] for part in rows["channels"].split(", ")) == "μ + e"
    assert 70 < float(rows["matched"].partition("% b quarks")[0]) < 80


def test_a_top_that_decays_otherwise_has_no_daughters(own):
    layout = "truth: {prefix: g_, pt: pt, eta: eta, phi: phi, pdg_id: id, mother: m}"
    for codes in ([6, 4, 23, -11, 11], [6, 5, 37, -11, 12], [6, 2, 25, 5, -5]):
        truth = branches("g_", [TOP, B, W_PLUS, ELECTRON, NEUTRINO])
        events = own(truth | {"g_id": [codes], "g_m": [[-1, 0, 0, 2, 2]]}, layout)
        assert events.truth["decay"].to_list() == [[-1]]
        assert all(np.isnan(events.truth[f"{name}_pt"][0, 0]) for name in ("b", "down", "up"))
        assert not events.has_roles and events.resonances is None


@pytest.mark.parametrize("placeholder", [-1.0, -999.0, 0.0])
def test_a_placeholder_is_no_top(placeholder, own):
    fake = {"t_pt": [[placeholder, ANTITOP.pt]], "t_mass": [[placeholder, ANTITOP.mass]]}
    events = own(NAMED_BRANCHES | fake, NAMED)
    assert events.truth["sign"].to_list() == [[-1]]
    assert events.objects["parent"].to_list() == [[-1, 0, -1, 0, 0, -1, -1]]


def assert_boson(events, code=25):
    [boson] = events.resonances[0].to_list()
    assert (boson["pdg_id"], boson["first_pdg_id"], boson["second_pdg_id"]) == (code, 5, -5)
    found = [boson[name] for name in ("pt", "y", "mass", "first_pt", "second_y")]
    assert found == pytest.approx([HIGGS.pt, HIGGS.rapidity, HIGGS.mass, 70, 4], rel=1e-4)
    assert events.objects["resonance"].to_list() == [[-1, -1, 0, -1, -1, -1, -1]]


@pytest.mark.parametrize("suffix", [".root", ".h5", ".parquet"])
def test_a_boson_in_a_record(suffix, own, tmp_path):
    # It has a copy, and radiates a photon.
    truth = branches("g_", [*MOMENTA, HIGGS * 2, HIGGS, LOST, EXTRA, LOST])
    truth |= {"g_id": [[*CODES, 25, 25, 22, 5, -5]], "g_m": [[*MOTHERS, -1, 14, 15, 15, 15]]}
    layout = "truth: {prefix: g_, pt: pt, eta: eta, phi: phi, mass: mass, pdg_id: id, mother: m}"
    assert_whole_decay(events := own(truth, layout), 1)
    assert_boson(events)
    cpt_tf.write_events(events, path := tmp_path / f"plain{suffix}")
    assert_boson(cpt_tf.read_events(path))


def test_the_ws_of_a_higgs_boson_are_its_daughters(own):
    truth = branches("g_", [*MOMENTA, HIGGS, EXTRA, LOST])
    truth |= {"g_id": [[*CODES, 25, 24, -24]], "g_m": [[*MOTHERS, -1, 14, 14]]}
    events = own(truth, "truth: {prefix: g_, pt: pt, eta: eta, phi: phi, pdg_id: id, mother: m}")
    found = events.resonances[["pdg_id", "first_pdg_id"]].to_list()
    assert found == [[{"pdg_id": 25, "first_pdg_id": 24}]]


def test_a_users_named_boson(own):
    truth = branches("z_", HIGGS) | branches("q1_", EXTRA) | branches("q2_", LOST)
    layout = """resonances:
  <<: *p
  prefix: z_
  pdg_id: 23
  first: {<<: *p, prefix: q1_, pdg_id: 5}
  second: {<<: *p, prefix: q2_, pdg_id: -5}
"""
    assert_boson(own(NAMED_BRANCHES | truth, NAMED + layout), 23)
    assert own(NAMED_BRANCHES | truth | {"z_pt": [-1.0]}, NAMED + layout).resonances is None


def test_the_higgs_boson_of_a_delphes_sample(shared):
    with open_source(shared / "regimes/ttH_bb.root", None, ReadOptions()) as source:
        events = source.read(0, 500)
    assert events.resonances["pdg_id"].to_list() == [[25]] * 500
    assert np.median(events.resonances["mass"]) == pytest.approx(125, abs=0.1)
    jets = events.objects[events.objects["resonance"] == 0]
    pairs = to_vectors(jets[ak.num(jets) == 2])
    assert len(pairs) > 150 and 95 < np.median((pairs[:, 0] + pairs[:, 1]).mass) < 125
