import pytest

import cpt_tf
from cpt_tf.simulation.header import MC_AT_NLO, POWHEG, Header


@pytest.mark.parametrize(
    ("text", "settings", "doubt"),
    [
        ("<MGRunCard>\n 0 = ickkw\n -1.0 = ktdurham\n</MGRunCard>", (), None),
        ("  PYTHIA8 = parton_shower\n 0 = ickkw", MC_AT_NLO, None),
        ("  HERWIG6 = parton_shower", MC_AT_NLO, "HERWIG6"),
        ("  PYTHIA8 = parton_shower\n 3 = ickkw ! FxFx", MC_AT_NLO, "FxFx"),
        ("<!--\nfile generated with POWHEG-BOX-V2\n-->", POWHEG, "vetoed shower"),
        (" 1 = ickkw ! 0 no matching, 1 MLM", (), "MLM"),
        (" 0 = ickkw\n 20.0 = xqcut", (), "CKKW-L"),
        (" 1 = ickkw\n 20.0 = xqcut", (), "MLM"),
        (" 0 = ickkw\n 0.0 = xqcut", (), None),
        (" 3d1 = ktdurham", (), "CKKW-L"),
    ],
)
def test_matching_is_recognised(text, settings, doubt):
    header = Header.parse(text)
    assert header.settings == settings
    assert [doubt in found for found in header.doubts] == [True] * (doubt is not None)


def test_a_zero_width_does_not_make_the_top_stable():
    slha = "BLOCK MASS\n 6 173\nDECAY 6 0.000000e+00 # WT\nDECAY 23 2.4\nDECAY 9000 0.0\n"
    kept = Header.parse(f"<slha>\n{slha}</slha>").slha
    assert kept == "BLOCK MASS\n 6 173\nDECAY 23 2.4\nDECAY 9000 0.0\n"


def test_a_merged_file_is_showered_with_a_warning(public, tmp_path):
    text = (public / "ttbar_decayed.lhe").read_text()
    path = tmp_path / "merged.lhe"
    path.write_text(text.replace("<init>", "<header>\n 1 = ickkw\n</header>\n<init>", 1))
    with pytest.warns(cpt_tf.DataWarning, match=r"merged\.lhe: It is meant for MLM"):
        assert cpt_tf.simulate(path, tmp_path / "out.root", 5, mpi=False, jobs=1) == 5


def test_pythia_knows_every_setting(public, tmp_path):
    text = (public / "ttbar_decayed.lhe").read_text()
    path = tmp_path / "nlo.lhe"
    path.write_text(
        text.replace("<init>", "<header>\nPYTHIA8 = parton_shower\n</header>\n<init>", 1)
    )
    assert cpt_tf.simulate(path, tmp_path / "out.root", 5, mpi=False, jobs=1) == 5
