import json
import subprocess
import sys

import pytest

import cpt_tf
from cpt_tf.support.errors import require
from support import ROOT, finish, start


def test_help_and_inspect_do_not_load_heavy_libraries():
    script = """
import sys
from cpt_tf import SAMPLE
from cpt_tf import cli
cli._parser().format_help()
assert not {"numpy", "awkward"} & set(sys.modules)
import cpt_tf.simulation.run
assert cli.main(["inspect", str(SAMPLE)]) == 0
assert not {"tensorflow", "keras", "matplotlib"} & set(sys.modules)
"""
    assert "the plain layout" in finish(start("-c", script, module=None))[0]


@pytest.mark.slow
def test_plots_need_no_scipy(small_file, tmp_path):
    script = f"""
import sys, warnings
import cpt_tf
model = cpt_tf.load_model("ttH")
sys.modules.update(dict.fromkeys(["scipy", "scipy.stats"]))
warnings.filterwarnings("error", ".*scipy")
cpt_tf.evaluate({str(small_file)!r}, model, {str(tmp_path / "report")!r}, split="all")
from cpt_tf.study.figures import _cp_figure
import numpy as np
side = {{"gap": np.ones(3), "mass": np.full(3, 600)}}
system = {{"weight": np.array([1, 2, 3]), "true": side, "predicted": side}}
assert all(ax.get_xlabel() for ax in _cp_figure({{"even": system, "odd": system}}).axes)
"""
    assert "scipy" not in finish(start("-c", script, module=None))[0]


def test_every_public_name_exists():
    assert all(getattr(cpt_tf, name) for name in dir(cpt_tf))


def test_a_missing_extra_names_its_install_command():
    with pytest.raises(cpt_tf.InputError, match=r'pip install "\.\[simulate\]"'):
        require("no_such_module", "simulate")


@pytest.mark.slow
def test_an_installed_copy_runs_the_demo_quietly(tmp_path):
    def run(*arguments, **options):
        return subprocess.run(arguments, check=True, cwd=tmp_path, text=True, **options)

    pip = (sys.executable, "-m", "pip", "--quiet")
    # pip clones it and builds a wheel, so a file that either leaves out is missed.
    run(*pip, "install", "--no-deps", "--target", "site", f"git+{ROOT.as_uri()}")
    environment = {"PYTHONPATH": str(tmp_path / "site"), "HOME": str(tmp_path)}
    where = run(
        sys.executable,
        "-c",
        "import cpt_tf; print(cpt_tf.SAMPLE)",
        env=environment,
        capture_output=True,
    )
    assert where.stdout.startswith(str(tmp_path / "site"))
    printed = run(tmp_path / "site/bin/cpt-tf", "demo", env=environment, capture_output=True)
    assert "truth-matched" in printed.stdout
    assert printed.stderr == ""
    assert (
        json.loads((tmp_path / "cpt-tf-demo/metrics.json").read_text())["resolution"]["all"]["y"]
        < 0.25
    )


@pytest.mark.slow
@pytest.mark.parametrize("imports", ["cpt_tf, keras", "cpt_tf, tensorflow, keras", "keras, cpt_tf"])
def test_keras_knows_our_classes_whatever_the_order_of_imports(imports):
    script = f"import {imports}; assert keras.saving.get_registered_object('cpt_tf>MatchedLoss')"
    finish(start("-c", script, module=None))
