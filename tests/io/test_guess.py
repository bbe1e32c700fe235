"""The layout that `inspect` guesses for an unknown file, passed back without an edit."""

from pathlib import Path

import pytest

from collisions import (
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
from cpt_tf import InputError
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


def test_a_class_that_uproot_cannot_read_is_not_called_damage(guessed):
    with pytest.raises(InputError, match="split level 99"):
        guessed(f"{FOUR_VECTORS}:unsplit")
