"""The b efficiency of the tightest working point that each jet passes."""

import json

import pytest

import cpt_tf
from collisions import JETS, TAGS, atlas, delphes, named, nanoaod, repeated
from cpt_tf import InputError
from cpt_tf.io.reading.event_file import ReadOptions, open_source
from cpt_tf.io.reading.tagger_settings import tagger_settings
from support import write_trees

FLAGS = {60: [1, 0, 0, 0], 70: [1, 1, 0, 0], 85: [1, 1, 1, 0]}
BINS = {"jet_GN2v01_Continuous_quantile": [6, 4, 2, 1]}


def points(events):
    if "working_point" not in events.objects.fields:
        return None
    found = [round(x, 2) for x in events.objects["working_point"][0].to_list()]
    assert not any(found[4:])
    return found[:4]


@pytest.mark.parametrize(
    ("tree", "event", "expected"),
    [
        ("Events", nanoaod(Jet_btagDeepFlavB=[0.9, 0.3, 0.1, 0.02]), [0.63, 0.79, 0.93, 1]),
        ("Events", nanoaod(Jet_btagPNetB=[0.99, 0.7, 0.06, -1]), [0.49, 0.65, 0.94, 1]),
        ("Events", nanoaod(Jet_btagPNetB=[-1.0] * 4), [0.63, 0.63, 0.93, 1]),
        ("Events", nanoaod(Jet_btagDeepFlavB=[-1.0] * 4, Jet_btagCSVV2=[0.9] * 4), [0] * 4),
        ("reco", atlas("_NOSYS", **BINS), [0.65, 0.77, 0.9, 1]),
        ("reco", atlas("_NOSYS", jet_GN2v01=[2.0, 0.9, -0.5, -2.5]), [0.7, 0.77, 0.9, 1]),
        ("reco", atlas("_NOSYS", jet_GN2v01_FixedCutBEff_70_select=TAGS), None),
        (
            "reco",
            atlas("_NOSYS", **named("jet_GN2v01_FixedCutBEff_{}_select", FLAGS), **BINS),
            [0.65, 0.77, 0.9, 1],
        ),
        ("nominal", atlas(**named("jet_isbtagged_DL1r_{}", FLAGS)), [0.6, 0.7, 0.85, 1]),
        ("nominal", atlas(jet_tagWeightBin_DL1r_Continuous=[5, 3, 2, 1]), [0.6, 0.77, 0.85, 1]),
        (
            "Delphes",
            delphes(Jet=JETS | {"BTag": TAGS}, MissingET={"MET": [5.0], "phi": [0.0]}),
            None,
        ),
    ],
)
def test_known_taggers(tree, event, expected, read):
    assert points(read(tree, event)) == expected


def test_they_are_those_of_the_tagger_that_is_chosen(read):
    event = nanoaod(Jet_btagPNetB=[0.99, 0.7, 0.06, 0.01], Jet_mine=[0.9, 0.1, 0.1, 0.1])
    assert points(read("Events", event, btag="btagDeepFlavB")) == [0.63, 0.63, 0.93, 1]
    assert points(read("Events", event, btag="btagPNetB > 0.8")) == [0.49, 0.65, 0.94, 1]
    assert points(read("Events", event, btag="mine", btag_threshold=0.5)) is None


@pytest.mark.parametrize("given", ["{0.8: 0.5, 0.5: 4}", "{0.8: 'bit(b, 0)', 0.5: 'bit(b, 2)'}"])
def test_a_layout_gives_its_own(given, read, tmp_path):
    layout = f"""extends: nanoaod
jets:
  {{prefix: Jet_, pt: pt, eta: eta, phi: phi,
   btag: {{score: b, threshold: 2, working_points: {given}}}}}"""
    events = read("Events", nanoaod(Jet_b=[7, 3, 1, 0]), yaml=layout)
    assert points(events) == [0.5, 0.8, 0.8, 1]
    cpt_tf.write_events(events, tmp_path / "e.h5")
    assert points(cpt_tf.read_events(tmp_path / "e.h5")) == [0.5, 0.8, 0.8, 1]
    with pytest.raises(InputError, match=r"'80' is no b efficiency"):
        read("Events", nanoaod(Jet_b=TAGS), yaml=layout.replace("0.8", "80"))


def test_a_condition_takes_no_threshold_from_the_layout(read):
    event = atlas("_NOSYS", jet_GN2v01_Continuous_quantile=[6, 5, 4, 1])
    condition = "jet_GN2v01_Continuous_quantile >= 4"
    assert read("reco", event, btag=condition).count(cpt_tf.Kind.BJET).tolist() == [3] * 3
    with pytest.raises(InputError, match="already a condition"):
        read("reco", event, btag=condition, btag_threshold=3.5)


@pytest.mark.parametrize(
    ("tree", "end", "pattern"),
    [
        ("reco", "_NOSYS", "jet_{}_FixedCutBEff_{{}}_select"),
        ("nominal", "", "jet_isbtagged_{}_{{}}"),
    ],
)
@pytest.mark.parametrize(("best", "other"), [("GN2v01", "DL1dv01"), ("DL1r", "DL1")])
def test_two_taggers_are_not_mixed(tree, end, pattern, best, other, read):
    others = {percent: [0, 0, 1, 1] for percent in (60, 70, 77, 85)}
    event = atlas(end, **named(pattern.format(best), FLAGS), **named(pattern.format(other), others))
    events = read(tree, event)
    assert events.objects["kind"][0, :4].to_list() == TAGS
    assert points(events) == [0.6, 0.7, 0.85, 1]
    assert points(read(tree, event, btag=pattern.format(other).format(70))) == [1, 1, 0.6, 0.6]


RUN_3 = nanoaod(Jet_btagPNetB=[0.99, 0.25, 0.2, 0.04])


@pytest.mark.parametrize(
    ("era", "tags", "expected"),
    [
        (None, 1, [0.49, 0.94, 0.94, 1]),
        ("2022", 2, [0.49, 0.8, 0.94, 1]),
        ("2023bpix", 3, [0.49, 0.8, 0.8, 0.94]),
        (2017, 2, [0.63, 0.63, 0.93, 1]),  # ParticleNet has no thresholds for it, so DeepJet
    ],
)
def test_eras(era, tags, expected, read):
    events = read("Events", RUN_3, era=era)
    assert events.count(cpt_tf.Kind.BJET)[0] == tags
    assert points(events) == expected


def test_eras_that_do_not_fit(read):
    for options, cause in (
        ({"era": "2021"}, "'2021' is not known. Use one of 2016"),
        ({"era": "2024"}, "no jets with a known b-tagger for 2024"),
        ({"era": "2018", "btag": "btagPNetB"}, "no known working point for 2018"),
    ):
        with pytest.raises(InputError, match=cause):
            read("Events", RUN_3, **options)
    with pytest.raises(InputError, match="Drop --era"):
        read("reco", atlas("_NOSYS", **BINS), era="2018")


def test_inspect_says_which_era(cli):
    path = write_trees("n.root", Events=repeated(RUN_3))
    assert "2022EE, assumed" in cli("inspect", path).out
    printed = cli("inspect", path, "--era", "2023").out
    assert "Jet_btagPNetB > 0.1917" in printed
    assert "2023, as named" in printed


@pytest.mark.parametrize(
    ("choice", "threshold", "era", "is_assumed", "loosest"),
    [
        ({"era": "2023"}, 0.1917, "2023", False, [0.0358]),
        ({"btag": "btagDeepFlavB"}, 0.2783, "2018", True, [0.049]),
        ({"btag": "btagDeepB", "btag_threshold": 0.1}, 0.1, None, False, []),
    ],
)
def test_how_a_file_was_read(choice, threshold, era, is_assumed, loosest, tmp_path):
    path = write_trees(tmp_path / "n.root", Events=repeated(RUN_3 | {"Jet_btagDeepB": TAGS}))
    with open_source(path, None, ReadOptions(**choice)) as source:
        how = json.loads(json.dumps(source.how_read))
    (tagger,) = how["taggers"]
    assert (how["layout"], how["units"]) == ("CMS NanoAOD", "GeV")
    assert (tagger["threshold"], tagger["era"], tagger["era_assumed"]) == (
        threshold,
        era,
        is_assumed,
    )
    assert [point["threshold"] for point in tagger["working_points"][:1]] == loosest
    assert how["inputs"] == ({"working_point": tagger["score"]} if loosest else {})
    assert tagger_settings("nanoaod", **choice) == tagger


def test_a_layouts_tagger_without_a_file():
    gn2 = tagger_settings("topcptoolkit", "GN2v01")
    assert (gn2["score"], gn2["threshold"]) == ("jet_GN2v01", 0.844)
    assert [p["threshold"] for p in gn2["working_points"]] == [-1.34, -0.378, 0.844, 1.892, 2.669]
    bins = tagger_settings("topcptoolkit", "jet_GN2v01_Continuous_quantile")
    assert (bins["threshold"], len(bins["working_points"])) == (4.5, 5)
    assert tagger_settings("delphes")["score"] == "bit(JetPUPPI.BTag, 0)"
    with pytest.raises(InputError, match=r"nanoaod: .* Add --btag-threshold"):
        tagger_settings("nanoaod", "mine")
