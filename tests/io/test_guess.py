"""The layout that `inspect` guesses for an unknown file, passed back without an edit."""

from pathlib import Path

import pytest

from collisions import (
    ELECTRON,
    FOUR_JETS,
    JETS,
    LEPTONS,
    MET,
    MUON,
    TAGS,
    WITH_LEPTONS,
    WITH_MUON,
    named,
    repeated,
    summary,
)
from cpt_tf import DataWarning, InputError
from support import write_trees

FOUR_VECTORS = Path(__file__).parent / "data/four_vectors.root"


@pytest.mark.parametrize("start", ["Gen", "gen", "truth_", "mc", "PL_", "particleLevel_"])
@pytest.mark.parametrize("measured", ["ScoutingRecoPF", "ParticleFlowCalibrated"])
def test_generated_objects_are_passed_over(start, measured, guessed):
    event = {}
    for name, values in {"Jet": JETS | {"btag": TAGS}, "Muon": MUON, "MET": MET}.items():
        event |= named(f"{start}{name.lower() if start.islower() else name}_{{}}", JETS)
        event |= named(f"{measured}{name}_{{}}", values)
    assert summary(guessed(write_trees("u.root", t=repeated(event)))) == WITH_MUON


def test_leptons_are_those_named_like_the_jets(guessed):
    event = named("d_jet_{}", JETS | {"has_btag": TAGS}) | named("d_met_{}", MET)
    event |= named("l_{}", JETS) | named("d_lep_{}", LEPTONS | {"pid": [11, -13]})
    assert summary(guessed(write_trees("u.root", t=repeated(event)))) == WITH_LEPTONS


@pytest.mark.parametrize("pattern", ["jet{n}_{key}", "jet_{key}_{n}", "Jet_{n}_{key}", "j{n}{key}"])
def test_numbered_columns_are_one_collection(pattern, guessed):
    event = {"met": 55.0, "met_phi": 0.7}
    for key, values in (JETS | {"btag": TAGS}).items():
        padded = [*values, *[-999.0] * 7]
        event |= {pattern.format(n=n, key=key): x for n, x in enumerate(padded, 1)}
    events = guessed(write_trees("u.root", t=repeated(event)))
    assert summary(events) == [*FOUR_JETS, ("met", 55)]
    assert events.objects["index"][0, :4].to_list() == [0, 1, 2, 3]
    assert events.valid.all()


@pytest.mark.filterwarnings("ignore:.*no b-tags")
@pytest.mark.parametrize("tree", ["whole", "dotted", "split"])
def test_four_vectors(tree, guessed):
    events = guessed(f"{FOUR_VECTORS}:{tree}")
    assert summary(events, 1) == [("jet", 120), ("jet", 80), ("muon", 45), ("met", 55)]
    assert events.objects["mass"][1, :2].to_list() == pytest.approx([10, 8])


@pytest.mark.parametrize("charge", [{"ch": [1]}, {"pdgId": [-13]}])
def test_charge_weight_and_identification(charge, guessed):
    muon = {key: MUON[key] for key in ("pt", "eta", "phi")} | charge
    event = named("jet_{}", JETS | {"btag": TAGS, "ch": [0.3] * 4}) | named("met_{}", MET)
    event |= named("muon_{}", muon) | named("ele_{}", ELECTRON | {"isTight": [0]})
    events = guessed(write_trees("u.root", t=repeated(event | {"evtWeight": 0.25})))
    assert summary(events) == WITH_MUON
    assert events.objects["charge"][0].to_list() == [0, 0, 0, 0, 1, 0]
    assert events.weight.tolist() == [0.25] * 3


def test_bins_are_not_taken_for_a_flag_in_silence(guessed):
    event = named("j_{}", JETS | {"BTag": [7, 3, 1, 0]}) | named("met_{}", MET)
    with pytest.warns(DataWarning, match="j_BTag holds bins or bits"):
        guessed(write_trees("u.root", t=repeated(event)))


def trees(bare):
    """One for each collection, whose name its branches repeat unless they are `bare`."""
    collections = {"jet": JETS | {"btag": TAGS}, "electron": ELECTRON, "muon": MUON, "met": MET}
    return {
        name: repeated(named("{}" if bare else f"{name}_{{}}", values)) | {"event": [5, 6, 7]}
        for name, values in collections.items()
    }


@pytest.mark.parametrize("bare", [False, True])
def test_one_tree_for_each_collection(bare, guessed):
    events = guessed(write_trees("u.root", **trees(bare), sums={"total": [3.0]}))
    assert summary(events) == WITH_LEPTONS
    assert events.event_number.tolist() == [5, 6, 7]


def test_trees_that_do_not_belong_together(guessed, refused):
    each = trees(False)
    guessed(write_trees("u.root", **each))
    turned = write_trees("t.root", **each | {"met": each["met"] | {"event": [5, 7, 6]}})
    assert "t.root: its trees differ in 'event'" in refused(
        "inspect", turned, "--layout", "guess.yaml"
    )
    shorter = write_trees("s.root", **each | {"met": repeated(named("met_{}", MET), 2)})
    assert "has 2 entries" in refused("inspect", shorter, "--layout", "guess.yaml")
    assert "several trees" in refused(
        "inspect", write_trees("v.root", a=each["jet"], b=each["jet"])
    )


def test_a_class_that_uproot_cannot_read_is_not_called_damage(guessed):
    with pytest.raises(InputError, match="split level 99"):
        guessed(f"{FOUR_VECTORS}:unsplit")
