"""Programs and scripts written against a release keep working.

api_1.json lists release 1's parameters, with `=` after an optional one, and each command's options.
api_3.json lists what releases 2 and 3 added.
"""

import inspect
import json
import re
from operator import attrgetter
from pathlib import Path

import pytest

import cpt_tf
from cpt_tf import cli
from cpt_tf.deploy.signature import trace
from support import ROOT, finish, random_model, start

APIS = {n: json.loads((ROOT / f"tests/data/api_{n}.json").read_text()) for n in (1, 3)}
PROGRAM = Path(__file__).with_name("program.py")


@pytest.mark.parametrize("release", APIS)
def test_every_released_call_is_still_accepted(release):
    for name, parameters in APIS[release]["calls"].items():
        target = attrgetter(name)(cpt_tf)
        signature = inspect.signature(target.__init__ if hasattr(target, "build") else target)
        own = [None] if "self" in signature.parameters else []
        positional = parameters.partition("*")[0].replace("=", "").split()
        assert list(signature.parameters)[len(own) :][: len(positional)] == positional, name
        words = parameters.replace("*", "").split()
        signature.bind(*own, **{word.rstrip("="): None for word in words})
        signature.bind(*own, **{word: None for word in words if not word.endswith("=")})


@pytest.mark.parametrize("command", APIS[1]["commands"])
def test_every_released_option_is_still_offered(command, capsys):
    with pytest.raises(SystemExit):
        cli.main([command, "--help"])
    text = capsys.readouterr().out
    for option in " ".join(api["commands"].get(command, "") for api in APIS.values()).split():
        flag, _, choices = option.partition("=")
        assert re.search(rf"[ \[]{flag}[ ,\]\n]", text), flag
        if choices:
            offered = re.search(rf"{flag} {{(.*?)}}", text)[1]
            assert set(choices.split("|")) <= set(offered.split(","))


@pytest.mark.slow
def test_a_program_that_uses_every_released_name_runs(tmp_path, monkeypatch):
    names = {name.split(".")[name.startswith(("layers.", "plots."))] for name in APIS[1]["calls"]}
    assert names <= set(re.findall(r"\.(\w+)", PROGRAM.read_text()))
    monkeypatch.chdir(tmp_path)
    finish(start(PROGRAM, module=None))
    assert (tmp_path / "model.pb").is_file()


OUTPUTS = """
valid top_pt top_y top_phi top_mass top_pt_sigma top_y_sigma top_phi_sigma top_sign
top_sign_probability top_leptonic_probability top_assignment_probability b_pt down_pt up_pt b_y
down_y up_y b_phi down_phi up_phi b_mass down_mass up_mass cos_theta_k cos_theta_r cos_theta_n
ttbar_mass ttbar_pt ttbar_y delta_abs_y cos_phi cos_han object_probability object_top
object_role b_index down_index up_index
"""


def test_exported_outputs_keep_their_positions():
    model = random_model(decoder_blocks=1, mass_range=(145, 200))
    assert list(trace(model).outputs) == [*OUTPUTS.split(), "top_mass_sigma", "ttbar_mass_sigma"]
