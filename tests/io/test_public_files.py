"""Real files. The expected values come from their raw branches, through `vector` alone."""

import re
import warnings
from functools import cache

import awkward as ak
import numpy as np
import pytest
import vector

import cpt_tf
from cpt_tf import DataWarning
from support import ROOT, read_tops

LAYOUTS = {
    "flat_klfitter_ljets.root": ROOT / "examples/layouts/ljets.yaml",
    "flat_dilepton.root": ROOT / "examples/layouts/dilepton.yaml",
}
ROWS_AND_TOPS = {
    "nanoaod_v12_ttbar.root": (200, 2),
    "nanoaod_2015_ttbar_rntuple.root": (10, 2),
    "nanoaod_2015_wjets.root": (200, 0),
    "nanoaod_2018_data.root": (40, None),
    "delphes_ttbar_jets_only.root": (10, 2),
    "atlas_opendata_2020_data.root": (400, None),
    "atlas_physlite_ttbar.root": (100, 2),
    "flat_klfitter_ljets.root": (401, None),
    "flat_dilepton.root": (100, None),
    "spanet_ttbar_allhad.h5": (10_000, None),
    "spanet_ttH_semilep.h5": (1_000, None),
}


@pytest.fixture(scope="module")
def read(public):
    @cache
    def read(name, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return cpt_tf.read_events(public / name, layout=LAYOUTS.get(name), **options)

    return read


def momentum(**coordinates):
    p = vector.obj(**coordinates)
    return pytest.approx([p.pt, p.rapidity, p.phi, p.mass], rel=1e-4, abs=1e-4)


def rows(records):
    return [[one[name] for name in ("pt", "y", "phi", "mass")] for one in records.to_list()]


@pytest.mark.parametrize("name", ROWS_AND_TOPS)
def test_every_file_gives_its_rows_and_tops_and_no_false_warning(name, public, light_model, cli):
    size, tops = ROWS_AND_TOPS[name]
    layout = ["--layout", LAYOUTS[name]] if name in LAYOUTS else []
    printed = cli("inspect", public / name, *layout)
    expected = "none" if tops is None else f"{tops} in {size} events\n"
    assert f"true tops     {expected}" in printed.out
    assert not re.search("These |bins or bits|corrected|identification|are left", printed.err)
    assert ("true tops" in printed.err) == (name == "flat_dilepton.root")
    cli("predict", public / name, *layout, "--model", light_model, "--output", "tops.root")
    found = read_tops("tops.root")
    assert len(found) == size
    assert ak.mean(found.valid) > (0.6 if "wjets" in name else 0.7)  # W + jets is often empty
    assert np.array_equal(np.isfinite(found.top_pt.to_numpy()).all(1), found.valid)


def test_nanoaod(read):
    events = read("nanoaod_v12_ttbar.root")
    assert events.event_number[:2].tolist() == [57043185, 57043187]
    # Event 0: four forward jets and a soft one go; no lepton is both hard and identified.
    assert events.objects["kind"][0].to_list() == [0, 1, 1, 0, 0, 5]
    assert events.objects["index"][0].to_list() == [1, 2, 3, 5, 6, 0]
    objects = rows(events.objects[0])
    assert objects[0] == momentum(pt=80, eta=0.827637, phi=2.496094, mass=15.578125)
    assert objects[-1] == momentum(pt=91.032776, eta=0, phi=-2.377930, mass=0)  # PuppiMET
    # Event 1: jet 4 is the electron again.
    assert events.objects["kind"][1].to_list() == [1, 1, 0, 0, 0, 3, 5]
    assert events.objects["index"][1].to_list() == [0, 1, 2, 5, 6, 0, 0]
    assert rows(events.truth[0]) == [
        momentum(pt=59.75, eta=2.0625, phi=1.4765625, mass=173.288818),
        momentum(pt=57.375, eta=1.8515625, phi=1.5, mass=173.426514),
    ]
    assert np.sum(events.weight < 0) == 1


def test_the_tagger_can_be_overridden(read):
    events = read("nanoaod_v12_ttbar.root", btag="Jet_btagPNetB", btag_threshold=0.9)
    assert events.objects["kind"][0].to_list() == [0, 0, 1, 0, 0, 5]


@pytest.mark.parametrize(
    ("file", "tagger", "shown"),
    [
        ("nanoaod_v12_ttbar.root", "btagDeepFlavB", "Jet_btagDeepFlavB > 0.2783"),
        ("atlas_physlite_ttbar.root", "DL1r", "> 2.195"),
    ],
)
def test_a_tagger_may_be_chosen_by_its_short_name(file, tagger, shown, public, cli):
    assert shown in cli("inspect", public / file, "--btag", tagger).out


def test_unfilled_taggers_and_identification_are_passed_over(public, cli):
    printed = cli("inspect", public / "nanoaod_2015_wjets.root")
    assert "Jet_btagCSVV2 > 0.8" in printed.out
    assert "'Muon_mediumId' is never true" in printed.err
    assert "0.00 muon" not in printed.out


def test_delphes(read, public):
    with pytest.warns(DataWarning, match="missing momentum"):
        event = cpt_tf.read_events(public / "delphes_ttbar_jets_only.root")[0]
    assert event.objects["kind"][0].to_list() == [0] * 8 + [5]
    objects = rows(event.objects[0])
    assert objects[0] == momentum(pt=68.99266, eta=-1.257073, phi=1.196443, mass=6.668462)
    assert abs(sum(pt * np.exp(1j * phi) for pt, _, phi, _ in objects)) < 1e-3
    by_delphes = [
        [92.739784, -0.111386, -1.837166, 171.60611],
        [144.43875, -0.47311, 1.275693, 170.87274],
    ]
    assert np.allclose(rows(event.truth[0]), by_delphes, atol=1e-4)


def test_physlite(read):
    event = read("atlas_physlite_ttbar.root")[0]
    assert rows(event.objects[0])[0] == momentum(
        pt=109.038414, eta=-0.475833, phi=-1.064546, mass=12.798246
    )
    assert rows(event.truth[0]) == [
        momentum(px=65.014301, py=-46.005355, pz=-120.752266, E=227.860266),
        momentum(px=-68.647320, py=43.746418, pz=103.901938, E=217.298703),
    ]


def test_atlas_open_data(public):
    with pytest.warns(DataWarning, match="weights are all zero"):
        event = cpt_tf.read_events(public / "atlas_opendata_2020_data.root")[1]
    assert event.objects["kind"][0].to_list() == [0, 0, 3, 3, 5]  # both muons fail identification
    assert event.objects["charge"][0].to_list() == [0, 0, -1, 1, 0]
    objects = rows(event.objects[0])
    jet = vector.obj(pt=45.998594, eta=-1.53204, phi=-0.876588, E=111.737711)
    assert objects[0] == pytest.approx([jet.pt, jet.rapidity, jet.phi, jet.mass], rel=1e-3)
    assert objects[-1] == momentum(pt=101.494445, eta=0, phi=-2.224284, mass=0)
    assert event.weight[0] == 1


def test_scalar_lepton(read):
    objects = read("flat_klfitter_ljets.root").objects[0]
    assert objects["kind"].to_list() == [0, 0, 0, 4, 5]  # the fourth jet is the muon again
    assert objects["pt"].to_list() == pytest.approx([308.3439, 115.14, 39.1887, 33.80312, 188.9132])


def test_truth_of_zeros_is_reported(public):
    name = "flat_dilepton.root"
    with pytest.warns(DataWarning) as caught:
        objects = cpt_tf.read_events(public / name, layout=LAYOUTS[name]).objects[0]
    assert any("true tops are all zeros" in str(warning.message) for warning in caught)
    assert objects["kind"].to_list() == [1, 1, 3, 3, 5]
    assert objects["charge"].to_list() == [0, 0, -1, 1, 0]


def test_spanet(read):
    objects = read("spanet_ttH_semilep.h5").objects[0]
    assert objects["kind"].to_list() == [1, 1, 0, 1, 0, 0, 1, 4, 5]
    phi = np.arctan2(-0.478293, 0.8782)
    assert rows(objects)[0] == momentum(pt=175.71701, eta=0.229106, phi=phi, mass=39.026043)
    assert objects["phi"][-1] == pytest.approx(np.arctan2(0.60836965, -0.7936538))
    hadronic = read("spanet_ttbar_allhad.h5")
    assert hadronic.objects["kind"][0, :7].to_list() == [0, 0, 1, 1, 0, 1, 0]
    assert hadronic.valid.all()


def test_inspect_says_that_jet_indices_are_enough_to_train(public, cli):
    assert "jets are labelled" in cli("inspect", public / "spanet_ttbar_allhad.h5").out
    assert "jets are labelled" not in cli("inspect", public / "nanoaod_2018_data.root").out


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_starting_layout_of_an_unknown_file_reads_it(name, public, cli, tmp_path):
    (tmp_path / "mine.yaml").write_text(cli("inspect", public / name).out, encoding="utf-8")
    assert "per event" in cli("inspect", public / name, "--layout", "mine.yaml").out


@pytest.mark.parametrize(
    "name", ["ttbar_decayed.lhe", "ttbar_many_weights.lhe.gz", "ttbar_v2.hepmc"]
)
def test_generator_files_are_sent_to_simulate(name, public, refused):
    assert "cpt-tf simulate" in refused("inspect", public / name)


def test_training_says_that_truth_is_missing(public, refused):
    path = public / "nanoaod_2015_wjets.root"
    assert "no four-momenta of true tops" in refused("train", path, "--output", "run")
