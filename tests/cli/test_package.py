import json
import subprocess
import sys

import pytest

import cpt_tf
from cpt_tf.support.errors import require
from support import ROOT, finish, start

# What `cpt-tf demo` does, and the one figure of a study that a report lacks. SciPy is optional.
DEMO_WITHOUT_SCIPY = """
import sys, warnings
import numpy as np
import cpt_tf
from cpt_tf.cli import demo
cpt_tf.runtime.tune_process()
warnings.simplefilter("ignore")
cpt_tf.runtime.start()
sys.modules.update(dict.fromkeys(["scipy", "scipy.stats"]))
warnings.filterwarnings("error", ".*scipy")
warnings.simplefilter("error", cpt_tf.DataWarning)
demo.run(output=None, overwrite=False)
from cpt_tf.study.figures import _cp_figure
side = {"gap": np.ones(3), "mass": np.full(3, 600)}
system = {"weight": np.array([1, 2, 3]), "true": side, "predicted": side}
assert all(ax.get_xlabel() for ax in _cp_figure({"even": system, "odd": system}).axes)
"""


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


def test_every_public_name_exists():
    assert all(getattr(cpt_tf, name) for name in dir(cpt_tf))


def test_a_missing_extra_names_its_install_command():
    with pytest.raises(cpt_tf.InputError, match=r'pip install "\.\[simulate\]"'):
        require("no_such_module", "simulate")


@pytest.mark.slow
def test_an_installed_copy_runs_the_demo_quietly_and_without_scipy(tmp_path):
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
    usage = run(tmp_path / "site/bin/cpt-tf", "demo", "-h", env=environment, capture_output=True)
    assert "bundled ttH sample" in usage.stdout
    printed = run(sys.executable, "-c", DEMO_WITHOUT_SCIPY, env=environment, capture_output=True)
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
