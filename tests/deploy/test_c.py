import json
import math
import shutil
import subprocess
from pathlib import Path

import pytest

import cpt_tf
from cpt_tf.graphs.c.compiled import compiler
from cpt_tf.models.folds import Folds
from support import needs, random_model, randomised

CALLER = Path(__file__).with_name("caller.c")
STRICT = ["-Wall", "-Wextra", "-Werror", "-pthread"]


@pytest.fixture(autouse=True)
def a_compiler():
    needs(compiler(), "a C compiler")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    model = random_model(decays=None, decoder_blocks=1)
    path = tmp_path_factory.mktemp("c") / "tops.c"
    assert cpt_tf.export(model, path, objects=[20]).difference < 1e-4
    return path.parent


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        "gcc -std=c99 -O0 -march=native -fsanitize=address,undefined,float-cast-overflow "
        "-fno-sanitize-recover=all",
        "g++ -x c++ -O0",
        "clang -O1 -march=native",
        "clang++ -x c++ -O0",
    ],
    ids=lambda command: command.split()[0],
)
def test_each_compiler_builds_it_and_threads_agree(command, folder, tmp_path):
    needs(shutil.which(command.split()[0]), command.split()[0])
    sources = [f"-I{folder}", CALLER, folder / "tops.c"]
    subprocess.run([*command.split(), *STRICT, *sources, "-o", tmp_path / "a", "-lm"], check=True)
    subprocess.run([tmp_path / "a"], check=True)


def test_folds_and_the_selection_under_any_name(tmp_path):
    models = [cpt_tf.DeepSets(width=4, encoder_blocks=1) for _ in range(2)]
    for seed, model in enumerate(models):
        model.selection = cpt_tf.Selection(50)
        model.build()
        randomised(model, seed)
    done = cpt_tf.export(Folds(models), tmp_path / "my-model.c", apply_selection=True, objects=[9])
    assert done.difference < 1e-5
    header = (tmp_path / "my-model.h").read_text()
    assert (
        "int my_model_predict(const my_model_object *objects, int count, long long event_n"
        in header
    )
    assert (
        "#define MY_MODEL_MAX_OBJECTS 9" in header and "#define MY_MODEL_LEAST_PT {50.0f," in header
    )
    assert json.loads(done.description.read_text())["max_objects"] == 9

    subprocess.run([*compiler(), "-c", done.path, "-o", tmp_path / "m.o"], check=True)
    symbols = subprocess.check_output(["nm", tmp_path / "m.o"], text=True).splitlines()
    kinds = {line.split()[-1]: line.split()[-2] for line in symbols}
    assert {name for name in kinds if kinds[name] == "T"} == {
        "my_model_predict",
        "my_model_predict_in",
    }
    assert not {*kinds.values()} & {*"bBdD"}  # nothing that threads could both write
    assert not any("alloc" in name for name in kinds)


@pytest.mark.slow
def test_every_task_and_input_is_exported(whole_model, tmp_path):
    done = cpt_tf.export(whole_model, tmp_path / "all.c", apply_selection=True, constrained=True)
    notes = json.loads(done.description.read_text())
    assert done.difference < 1e-4 and notes["input_order"][5:7] == ["kind", "working_point"]
    added = {"higgs_index", "object_higgs", "top_large_jet_index", "class_probability_b"}
    assert added < {*notes["outputs"]}


def test_without_a_compiler_it_is_written_and_said_to_be_unchecked(light_model, cli, monkeypatch):
    monkeypatch.setenv("CC", "")
    assert "was not checked" in cli("export", light_model, "--output", "tops.c").out
    assert math.isnan(cpt_tf.export(light_model, "tops.c", overwrite=True).difference)


def test_what_cannot_be_written_is_refused(light_model, refused, tmp_path, monkeypatch):
    (tmp_path / "mine.h").write_text("mine")
    assert "mine.h already exists" in refused("export", light_model, "--output", "mine.c")
    for name in ("2tops.c", 'a"b.c', "tops"):
        assert "as in tops.c" in refused("export", light_model, "--format=c", "--output", name)
    assert "one number" in refused("export", light_model, "-o", "m.c", "--objects", 8, 9)
    assert "is for ONNX" in refused("export", light_model, "-o", "m.c", "--float32")
    monkeypatch.setenv("CC", "false")
    assert "Set CC to GCC or Clang" in refused("export", light_model, "-o", "m.c")
