"""Large-radius jets are read only for a selection that takes them, and change nothing else."""

import awkward as ak
import numpy as np
import pytest

import cpt_tf
from collisions import (
    FOUR_JETS,
    JETS,
    MET,
    MUON,
    TAGS,
    WITH_MUON,
    atlas,
    delphes,
    named,
    nanoaod,
    repeated,
    summary,
)
from cpt_tf import DataWarning, Kind, Selection
from cpt_tf.io.reading.event_file import ReadOptions, open_source
from cpt_tf.io.reading.variations import Variations
from support import write_trees

BOOSTED = Selection(large_jet_pt=200)
# The second holds the muon, and the first is too soft.
LARGE = {"pt": [190.0, 400.0], "eta": [0.5, 1.0], "phi": [0.0, 2.0], "mass": [90.0, 200.0]}
GROOMED = [60.0, 170.0]
NANOAOD = nanoaod(**named("Muon_{}", MUON), **named("FatJet_{}", LARGE | {"msoftdrop": GROOMED}))


def in_atlas(end, **tags):
    large = {f"pt{end}": [190e3, 400e3], f"m{end}": [60e3, 170e3]}
    large |= {"eta": LARGE["eta"], "phi": LARGE["phi"]}
    return atlas(end, **named("ljet_{}", large), **tags)


def large_jets(events):
    objects = events.objects[0]
    chosen = objects[objects["kind"] == int(Kind.LARGE_JET)]
    return [(round(one["pt"]), round(one["mass"]), one["index"]) for one in chosen.to_list()]


@pytest.mark.parametrize(
    ("tree", "event"),
    {
        "Events": NANOAOD,
        "reco": in_atlas("_NOSYS", jet_GN2v01=[3.5, 0.9, 0.8, -2.5]),
        "nominal": in_atlas("", jet_isbtagged_DL1r_70=TAGS),
        "Delphes": delphes(
            Jet=JETS | {"BTag": TAGS},
            Muon=MUON,
            FatJet=LARGE | {"SoftDroppedMass": GROOMED},
            MissingET={"MET": [55.0], "phi": [0.7]},
        ),
    }.items(),
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_format(tree, event, read):
    assert summary(read(tree, event)) == WITH_MUON
    events = read(tree, event, selection=BOOSTED)
    assert summary(events) == [*WITH_MUON, ("large jet", 400)]
    assert large_jets(events) == [(400, 170, 1)]


def test_the_guess(guessed):
    event = named("j_{}", JETS | {"btag": TAGS}) | named("met_{}", MET)
    event |= named("jetAK8_{}", LARGE | {"softdrop_mass": GROOMED})
    events = guessed(write_trees("u.root", t=repeated(event)), selection=BOOSTED)
    assert summary(events)[:4] == FOUR_JETS
    assert large_jets(events) == [(400, 170, 1)]


def test_records_in_memory():
    columns = repeated(NANOAOD)
    records = {
        name: ak.zip({k.split("_")[1]: x for k, x in columns.items() if k.startswith(name)})
        for name in ("Jet", "FatJet", "Muon", "MET")
    }
    assert large_jets(cpt_tf.read_events(records, selection=BOOSTED)) == [(400, 170, 1)]


def test_delphes_keeps_the_groomed_jet_first_of_five(tmp_path):
    vectors = [[(3, 4, 12, 85), *[(1, 0, 0, 2)] * 4], [(300, 400, 0, 625), *[(0, 0, 0, 0)] * 4]]
    parts = np.array(vectors, float).transpose(2, 0, 1)
    event = delphes(Jet=JETS | {"BTag": TAGS}, FatJet=LARGE, MissingET={"MET": [5.0], "phi": [0.0]})
    members = zip(("fP.fX", "fP.fY", "fP.fZ", "fE"), parts.tolist(), strict=True)
    event |= {f"FatJet.SoftDroppedP4[5].{name}": values for name, values in members}
    events = cpt_tf.read_events(repeated(event), selection=Selection(large_jet_pt=0))
    assert large_jets(events) == [(190, 84, 0), (400, 375, 1)]


@pytest.mark.filterwarnings("ignore:.*no missing momentum")
def test_a_real_delphes_file_has_those_members(public, tmp_path):
    (layout := tmp_path / "l.yaml").write_text(
        "extends: delphes\nlarge_jets: {prefix: Jet., pt: PT, eta: Eta, phi: Phi, "
        "mass: 'at(`SoftDroppedP4[5].fE` + `SoftDroppedP4[5].fP.fX`, 0) + 7'}"
    )
    path, cuts = public / "delphes_ttbar_jets_only.root", Selection(large_jet_pt=60)
    found = large_jets(cpt_tf.read_events(path, layout=layout, selection=cuts))
    assert found[0] == (69, 7, 0)  # its card grooms nothing


def test_identification_and_a_missing_groomed_mass(read):
    assert large_jets(read("Events", NANOAOD | {"FatJet_jetId": [6, 0]}, selection=BOOSTED)) == []
    failed = NANOAOD | {"FatJet_msoftdrop": [-1.0, -1.0]}
    assert large_jets(read("Events", failed, selection=BOOSTED)) == [(400, 0, 1)]
    with pytest.warns(DataWarning, match="no groomed mass"):
        events = read("Events", nanoaod(**named("FatJet_{}", LARGE)), selection=BOOSTED)
    assert large_jets(events) == [(400, 200, 1)]


def test_broken_ones_are_not_even_read(read):
    broken = NANOAOD | {"FatJet_pt": [np.nan, 400.0], "FatJet_eta": [0.0]}
    assert read("Events", broken).valid.all()


def test_they_do_not_enter_rebuilt_missing_momentum(read):
    event = {name: values for name, values in NANOAOD.items() if "MET" not in name}
    with pytest.warns(DataWarning, match="rebuilt"):
        without, with_them = (read("Events", event, selection=s) for s in (None, BOOSTED))
    assert summary(with_them)[-1] == summary(without)[-1]


def test_their_inputs_and_variations(tmp_path):
    more = {"FatJet_tau3": [0.1, 0.2], "FatJet_tau2": [0.4, 0.8], "FatJet_pt_nom": [195.0, 410.0]}
    more |= {"FatJet_msoftdrop_nom": [61.0, 171.0], "FatJet_msoftdrop_jmsUp": [62.0, 175.0]}
    more |= {f"FatJet_msoftdrop_tau21DDT_{end}": [1.0, 1.0] for end in ("nom", "jmsUp")}
    path = write_trees(tmp_path / "n.root", Events=repeated(NANOAOD | more))
    (layout := tmp_path / "l.yaml").write_text(
        "extends: nanoaod\ninputs: {tau32: {large_jets: tau3 / tau2}}"
    )
    with open_source(path, None, ReadOptions(layout, selection=BOOSTED)) as source:
        assert Variations(source).names == ["jmsUp"]
        nominal, varied = Variations(source).sharing(["jmsUp"])
        assert large_jets(events := nominal.read(0, 3)) == [(410, 171, 1)]
        assert events.objects["input_tau32"][0].to_list() == [0] * 6 + [0.25]
        assert large_jets(varied["jmsUp"].read(0, 3)) == [(410, 175, 1)]
    with open_source(path, None, ReadOptions(layout)) as source:
        assert Variations(source).names == []


def test_inspect_shows_them(cli):
    printed = cli("inspect", write_trees("n.root", Events=repeated(NANOAOD))).out
    assert "mass: FatJet_msoftdrop" in printed
    assert "1.00 large jet" in printed
