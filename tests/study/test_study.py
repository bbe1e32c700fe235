import json
import math
from dataclasses import replace

import pytest

import cpt_tf
from cpt_tf.study import run
from cpt_tf.study.plan import METHODS, Scale

SIZE = {"width": 8, "pair_width": 8, "encoder_blocks": 1, "decoder_blocks": 1}
TINY = Scale(250, 120, 1, fractions=(), sweep_events=250, rate_moves=0, size=SIZE)


def test_missing_hard_events_are_named(refused):
    assert "tttt.lhe.gz does not exist" in refused("study", "--lhe", ".", "--output", "out")


def test_a_study_does_not_go_on_with_other_hard_events(tmp_path):
    for name in run.LHE_FILES.values():
        (tmp_path / f"{name}.lhe.gz").write_text("one")
    study = run.Study(TINY, tmp_path, tmp_path / "study", {})
    study.open()
    study.open()
    (tmp_path / "ttW.lhe.gz").write_text("two")
    with pytest.raises(cpt_tf.InputError, match="other hard events"):
        study.open()


@pytest.mark.parametrize(("best", "found"), [(3e-3, 3e-3), (1e-3, 1e-3), (0.03, 0.027), (9, 0.027)])
def test_a_learning_rate_moves_towards_the_least_loss(best, found, tmp_path, monkeypatch):
    def train(study, name, method, rate, **_):
        (folder := tmp_path / name).mkdir(parents=True, exist_ok=True)
        (folder / "history.csv").write_text(f"val_loss\n{abs(math.log(rate / best))}\n")
        return folder

    monkeypatch.setattr(run.Study, "_train", train)
    study = run.Study(replace(TINY, rate_moves=2), tmp_path, tmp_path, {})
    assert study._rate("compact") == found


@pytest.mark.slow
@pytest.mark.usefixtures("eagerly")
def test_the_study_writes_its_tables_and_a_rerun_repeats_nothing(shared, tmp_path, monkeypatch):
    folder = tmp_path / "study"
    page = run.run_study(TINY, shared / "lhe", folder, jobs=1).read_text()
    results = json.loads((folder / "results.json").read_text())
    assert set(results["methods"]) == set(METHODS)
    assert all(method.label in page for method in METHODS.values())
    assert all(metrics["score"] < 2 for metrics in results["processes"].values())
    assert set(results["transfer"]) == {"ttbar", "ttW"}
    assert results["cp_shift"]["true"][0] > 0
    assert all(f"({figure.name})" in page for figure in folder.glob("*.png"))
    assert len(list(folder.glob("*.png"))) == page.count("![")

    monkeypatch.delattr(run, "train")
    monkeypatch.delattr(run, "simulate")
    assert run.run_study(TINY, shared / "lhe", folder, jobs=1).read_text() == page
    with pytest.raises(cpt_tf.InputError, match="another scale"):
        run.run_study(replace(TINY, epochs=2), shared / "lhe", folder)
