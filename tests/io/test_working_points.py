"""The b efficiency of the tightest working point that each jet passes."""

import pytest

import cpt_tf
from collisions import JETS, TAGS, atlas, delphes, named, nanoaod
from cpt_tf import InputError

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
