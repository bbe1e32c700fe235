import awkward as ak
import numpy as np
import pytest

import cpt_tf
from cpt_tf import Kind
from cpt_tf.events.kinematics import COORDINATES, delta_r, near, total
from cpt_tf.events.selection import preselected
from cpt_tf.events.topology import DAUGHTERS
from support import finish, kill_when, start


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    path = tmp_path_factory.mktemp("simulated") / "ttH.root"
    assert cpt_tf.simulate("ttH", path, 500, mpi=False, jobs=1) == 500
    return cpt_tf.read_events(path)


def test_objects_follow_the_papers_cuts(simulated):
    objects = simulated.objects
    jets = objects[objects["kind"] <= 1]
    prompt = objects[(objects["kind"] >= 2) & (objects["kind"] <= 4)]
    assert preselected(simulated).all()
    assert (simulated.count(Kind.MET) == 1).all()
    assert ak.min(jets["pt"]) >= 25
    assert ak.min(prompt["pt"]) >= 10
    assert ak.max(abs(objects["y"])) <= 2.5
    assert not ak.any(near(jets, prompt, 0.399))
    assert ak.all(jets["flavour"][jets["kind"] == 1] == 5)
    # 70%, raised by the preselection's demand for a tag.
    assert 0.72 < ak.mean(jets["kind"][jets["flavour"] == 5]) < 0.85
    assert ak.all(abs(prompt["charge"]) == (prompt["kind"] != 2))


def test_two_photons_make_the_higgs_boson(simulated):
    objects = simulated.objects[simulated.count(Kind.PHOTON) == 2]
    assert np.median(total(objects[objects["kind"] == 2])["mass"]) == pytest.approx(125, abs=0.1)


def test_truth_matching_is_near_the_papers(simulated):
    truth = simulated.truth
    assert ak.mean(truth["matched"][truth["decay"] == 0]) == pytest.approx(0.35, abs=0.06)
    assert ak.mean(truth["decay"] == 0) == pytest.approx(0.67, abs=0.05)
    for top in (0, 1):
        rows = truth["matched"][:, top]
        jets = simulated.objects[rows]
        jets = jets[(jets["triplet"] >> top) & 1 == 1]
        assert ak.all(ak.num(jets) == 3)
        assert np.median(delta_r(total(jets), truth[rows, top])) < 0.08


def test_daughters_make_their_top_and_roles_lie_near_them(simulated):
    truth, objects = simulated.truth, simulated.objects
    assert truth["sign"].to_list() == [[1, -1]] * len(truth)
    daughters = [ak.zip({c: truth[f"{name}_{c}"] for c in COORDINATES}) for name in DAUGHTERS]
    summed = total(ak.concatenate([ak.flatten(d)[:, None] for d in daughters], 1))
    # All that is missing is what the b quark radiates.
    lost = ak.flatten(truth["mass"]) - summed["mass"]
    assert ak.min(lost) > -0.01
    assert np.median(lost) < 1
    for role, daughter in enumerate(daughters):
        own = objects[objects["role"] == role]
        assert ak.max(delta_r(own, daughter[own["parent"]])) < 0.4
        assert ak.max(ak.sum(own["parent"] == 0, 1)) == 1
    leptons = objects[(objects["role"] == 1) & (objects["kind"] > 2)]
    assert ak.all(leptons["charge"] == truth["sign"][leptons["parent"]])


@pytest.mark.parametrize(
    ("decay", "leptons"), [("dilepton", 2), ("lepton-jets", 1), ("all-hadronic", 0)]
)
def test_a_decay_gives_only_its_channel(decay, leptons, tmp_path):
    cpt_tf.simulate("ttbar", path := tmp_path / "tt.root", 40, decay=decay, mpi=False, jobs=1)
    truth = cpt_tf.read_events(path).truth
    assert ak.sum(truth["decay"] > 0, 1).to_list() == [leptons] * 40
    assert not ak.any(truth["decay"] == 15)
    if leptons == 1:
        assert 8 < ak.sum(truth["decay"][:, 0] > 0) < 32


def test_jets_can_be_softer_and_further_forward(tmp_path):
    options = {"jet_pt": 15, "jet_max_y": 4.5, "mpi": False, "jobs": 1}
    cpt_tf.simulate("ttbar", path := tmp_path / "tt.root", 60, **options)
    objects = cpt_tf.read_events(path, selection=cpt_tf.Selection(0, 0, 0, 10)).objects
    jets = objects[objects["kind"] <= 1]
    assert 15 <= ak.min(jets["pt"]) < 17
    assert 3 < ak.max(abs(jets["y"])) <= 4.5
    assert ak.max(abs(jets["y"][jets["kind"] == 1])) <= 2.5
    assert ak.min(jets["pt"][jets["triplet"] > 0]) >= 25  # the paper's matching keeps its cuts


def test_another_resonance(tmp_path):
    cpt_tf.simulate("ttH", path := tmp_path / "H.h5", 30, mpi=False, resonance=25, jobs=1)
    assert np.allclose(cpt_tf.read_events(path).truth["mass"].to_numpy(), [[125]] * 30, atol=1)


def test_showers_of_one_hard_event_share_its_number(shared, tmp_path):
    lhe, path = shared / "public/ttbar_many_weights.lhe.gz", tmp_path / "showers.root"
    cpt_tf.simulate(lhe, path, showers=2, split="test", mpi=False, preselection=False, jobs=1)
    events = cpt_tf.read_events(path)
    assert events.event_number.tolist() == [*range(7, 100, 8)] * 2
    assert events.objects["pt"][0].to_list() != events.objects["pt"][12].to_list()


@pytest.mark.parametrize(
    ("name", "size", "tops"),
    [
        ("public/ttbar_decayed.lhe", 40, 2),
        ("public/ttbar_v2.hepmc", 1, 2),
        ("lhe/tttt.lhe.gz", 20, 4),
        ("awkward/new_particle.lhe", 20, 2),
    ],
)
def test_generator_files(name, size, tops, shared, tmp_path):
    path = tmp_path / "out.parquet"
    cpt_tf.simulate(shared / name, path, size, mpi=False, preselection=False, jobs=1)
    assert ak.num(cpt_tf.read_events(path).truth).to_list() == [tops] * size


def test_hepmc_3_equals_hepmc_2(public, tmp_path):
    import pyhepmc

    with (
        pyhepmc.open(public / "ttbar_v2.hepmc") as old,
        pyhepmc.open(tmp_path / "3.hepmc", "w") as new,
    ):
        new.write(old.read())
    for name, source in (("2.root", public / "ttbar_v2.hepmc"), ("3.root", tmp_path / "3.hepmc")):
        cpt_tf.simulate(source, tmp_path / name, preselection=False, jobs=1)
    two, three = (cpt_tf.read_events(tmp_path / name) for name in ("2.root", "3.root"))
    assert ak.almost_equal(two.objects, three.objects)


def test_bad_requests(public, refused):
    options = ("--output", "out.root", "--jobs", "1")
    assert "no particle with PDG code 6" in refused("simulate", public / "no_tops.lhe", *options)
    assert "--events" in refused("simulate", "ttH", *options)
    assert "neither a file nor a process" in refused("simulate", "ttZ", *options)
    assert "No:such" in refused(
        "simulate", "ttH", "--events", 5, "--pythia", "No:such = 1", *options
    )
    energy = ("--pythia", "Beams:eCM = 13600")
    assert "already decided" in refused("simulate", public / "ttbar_decayed.lhe", *energy, *options)


@pytest.mark.parametrize(
    ("setting", "reason"),
    [
        ("Random:seed = 5", "--seed"),
        (" random::SEED 5", "--seed"),
        ("POWHEG:veto = 1", "not done here"),
        ("JetMatching:merge = on", "not done here"),
        ("Merging:doKTMerging = on", "not done here"),
        ("6:m0 = 172\nRandom:seed = 5", "one setting"),
    ],
)
def test_settings_that_do_harm_or_nothing_are_refused(setting, reason, refused):
    assert reason in refused(
        "simulate", "ttbar", "--events", 5, "--pythia", setting, "-o", "a.root"
    )


def test_a_detector_response_is_not_applied_twice(small_file, cli, refused):
    cli("simulate", small_file, "--detector", "--output", "once.root", "--jobs", 1)
    assert "already has" in refused("simulate", "once.root", "--detector", "--output", "twice.root")


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_events_on_any_workers(tmp_path):
    command = ("simulate", "ttbar", "--events", 1000, "--no-mpi", "--output")
    first = tmp_path / "a.root.parts/000000.root"
    kill_when(first.exists, start(*command, tmp_path / "a.root", "--jobs", 1))
    assert not (tmp_path / "a.root").exists()
    finish(start(*command, tmp_path / "a.root", "--jobs", 2), start(*command, tmp_path / "b.root"))
    a, b = (cpt_tf.read_events(tmp_path / name) for name in ("a.root", "b.root"))
    assert a.objects.to_list() == b.objects.to_list()
    assert a.event_number.tolist() == list(range(1000))
    assert not first.parent.exists()
