"""The layout that `inspect` guesses for an unknown file, passed back without an edit."""

from pathlib import Path

import h5py
import numpy as np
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
from cpt_tf import DataWarning
from support import write_trees

FOUR_VECTORS = Path(__file__).parent / "data/four_vectors.root"


@pytest.mark.parametrize(
    ("start", "measured"),
    [
        *((start, "ScoutingRecoPF") for start in ("Gen", "truth_", "PL_")),
        *((start, "ParticleFlowCalibrated") for start in ("gen", "mc", "particleLevel_")),
    ],
)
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


def test_a_class_that_uproot_cannot_read_is_not_called_damage(refused):
    assert "split level 99" in refused("inspect", f"{FOUR_VECTORS}:unsplit")


HADRONS = named("j_{}", JETS | {"btag": TAGS}) | named("met_{}", MET)


@pytest.mark.parametrize(
    "flavour",
    [{"isEle": [1, 0]}, {"is_mu": [False, True]}, {"flavour": [11, 13]}, {"type": [-11, 13]}],
)
def test_one_branch_gives_both_flavours(flavour, guessed):
    event = HADRONS | named("l_{}", LEPTONS | flavour)
    assert summary(guessed(write_trees("u.root", t=repeated(event)))) == WITH_LEPTONS


@pytest.mark.parametrize("codes", [[0, 1], [1, 2]])
def test_unknown_codes_keep_the_leptons_and_are_named(codes, guessed):
    event = HADRONS | named("lep_{}", LEPTONS | {"type": codes})
    with pytest.warns(DataWarning, match="flavours of leptons, and are not used: lep_type"):
        events = guessed(write_trees("u.root", t=repeated(event)))
    assert summary(events)[4:6] == [("muon", 35), ("muon", 45)]


@pytest.mark.parametrize("spell", [str.lower, str.upper, str.capitalize])
def test_names_without_a_separator(spell, guessed):
    event = named("jet{}", JETS | {"btag": TAGS}) | named("mu{}", MUON) | named("ele{}", ELECTRON)
    event = {spell(name): x for name, x in (event | named("met{}", MET)).items()}
    assert summary(guessed(write_trees("u.root", t=repeated(event)))) == WITH_LEPTONS


def test_a_list_of_jets_comes_before_a_derived_one(guessed):
    event = named("selectedJets_{}", JETS | {"btag": TAGS}) | {"met_x": 33.0, "met_y": 44.0}
    event |= named("bjet_{}", {key: values[0] for key, values in JETS.items()})
    assert summary(guessed(write_trees("u.root", t=repeated(event)))) == [*FOUR_JETS, ("met", 55)]


@pytest.mark.parametrize(
    ("pattern", "counter", "is_offsets"),
    [("{}s/{}", "{0}s/n{0}s", False), ("{}_{}", "n_{}", False), ("{}/{}", "{}/offsets", True)],
)
def test_flat_arrays_with_counters(pattern, counter, is_offsets, guessed):
    """There are as many muons as events, but not one in each."""
    counts = {"jet": [4, 0, 4, 4], "muon": [2, 0, 1, 1]}
    with h5py.File("u.h5", "w") as file:
        for name, values, copies in (("jet", JETS | {"btag": TAGS}, 3), ("muon", MUON, 4)):
            for key, column in values.items():
                file[pattern.format(name, key)] = column * copies
            file[counter.format(name)] = (
                np.cumsum([0, *counts[name]]) if is_offsets else counts[name]
            )
        file["METx"], file["METy"] = [33.0] * 4, [44.0] * 4
    events = guessed("u.h5")
    assert events.counts.tolist() == [7, 1, 6, 6]
    assert summary(events, 3) == WITH_MUON


def test_the_guess_is_tried_and_what_fails_is_left_out(cli, guessed):
    event = HADRONS | named("mu_{}", MUON) | {"photon_pt": [30.0], "photon_phi": [0.3]}
    printed = cli("inspect", path := write_trees("u.root", t=repeated(event))).out
    assert "2.00 jet, 2.00 bjet, 0.00 photon, 0.00 electron, 1.00 muon, 1.00 met" in printed
    assert "# Left out, since a collection needs 'y', or 'eta'" in printed
    assert summary(guessed(path)) == WITH_MUON


def test_no_layout_is_printed_that_cannot_read_the_file(refused):
    assert "It has: a, b." in refused("inspect", write_trees("u.root", t={"a": [1], "b": [2]}))
    uneven = write_trees("v.root", t=repeated(HADRONS | {"j_eta": [0.0]}))
    assert "differ in length" in refused("inspect", uneven)


def test_daughters_are_not_guessed_to_be_tops(guessed):
    top = {"pt": [150.0, 140.0], "eta": [0.0, 1.0], "phi": [0.0, 3.0], "mass": [173.0] * 2}
    event = HADRONS | named("gen_top_t_{}", top) | named("gen_top_b_{}", top | {"mass": [5.0] * 2})
    truth = guessed(write_trees("u.root", t=repeated(event))).truth
    assert truth["mass"][0].to_list() == [173, 173]
