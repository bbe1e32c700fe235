"""HepMC records of generators that list more than Pythia does, or list it in another order."""

import awkward as ak
import numpy as np
import pyhepmc
import pytest

import cpt_tf
from cpt_tf import DataWarning, Kind, Selection
from cpt_tf.simulation import hepmc
from cpt_tf.simulation.truth import build_events


def built(path):
    record, _ = hepmc.read_record(path)
    return build_events(record, Selection(), np.random.default_rng(0), bosons=True)


def test_an_exchanged_top_is_no_third_top(shared):
    events = built(shared / "awkward/herwig_exchanged_top.hepmc")
    assert events.truth["decay"].to_list() == [[13, 0]] * 8
    assert np.allclose(events.truth["mass"], 173)
    assert np.allclose(events.truth["pt"], 150)
    assert ak.all(ak.sum(events.objects["role"] >= 0, axis=1) >= 3)


def test_a_virtual_w_gives_no_lepton_and_no_boson(shared):
    events = built(shared / "awkward/herwig_virtual_w.hepmc")
    assert events.count(Kind.MUON).tolist() == [1] * 8
    assert events.count(Kind.ELECTRON).tolist() == [0] * 8
    assert events.count(Kind.JET, Kind.BJET).tolist() == [4] * 8
    assert not ak.any(ak.num(events.resonances))


def test_tops_that_decay_before_the_shower(shared, tmp_path):
    path = shared / "awkward/sherpa_unshowered_tops.hepmc"
    with pytest.warns(DataWarning, match="decay before the shower"):
        cpt_tf.simulate(path, tmp_path / "s.root", preselection=False, jobs=1)
    with pytest.warns(DataWarning, match="before the shower"):
        # Its invented jets all have the same charge.
        cpt_tf.read_events(tmp_path / "s.root", jet_inputs=False)
    for other in ("awkward/herwig_exchanged_top.hepmc", "public/ttbar_v2.hepmc"):
        assert list(hepmc.read_texts(shared / other, 100))


def write_chain(path, *generations):
    """A proton whose descendants are these. Each generation comes from the first of the last."""
    event = pyhepmc.GenEvent()
    mother = pyhepmc.GenParticle((0, 0, 6500, 6500), 2212, 4)
    for depth, codes in enumerate(generations, 1):
        children = []
        for place, code in enumerate(codes):
            is_final = place > 0 or depth == len(generations)
            mass = {6: 173, 24: 80, 25: 125}.get(abs(code), 0)
            momentum = (40 * np.cos(2 * place), 40 * np.sin(2 * place), 0, np.hypot(40, mass))
            children.append(pyhepmc.GenParticle(momentum, code, 1 if is_final else 11))
        vertex = pyhepmc.GenVertex()
        vertex.add_particle_in(mother)
        for child in children:
            vertex.add_particle_out(child)
        event.add_vertex(vertex)
        mother = children[0]
    with pyhepmc.open(str(path), "w") as file:
        file.write(event)
    return path


@pytest.mark.parametrize(
    ("source", "electrons"),
    [([[6], [24, 5], [-15, 16]], 1), ([[21, 6], [431], [-15, 16]], 0), ([[21, 6], [511], [-5]], 0)],
    ids=["a top's tau", "a hadron's tau", "a hadron's quark"],
)
def test_a_lepton_is_prompt_only_from_the_hard_process(source, electrons, tmp_path):
    events = built(write_chain(tmp_path / "e.hepmc", *source, [24, -16], [-11, 12]))
    assert events.count(Kind.ELECTRON).tolist() == [electrons]
    assert not ak.any(ak.num(events.resonances))


def test_a_boson_that_an_intermediate_top_radiates(tmp_path):
    events = built(write_chain(tmp_path / "e.hepmc", [6], [6, 25], [24, 5], [-11, 12]))
    assert events.truth["decay"].to_list() == [[11]]
    assert events.resonances["pdg_id"].to_list() == [[25]]
