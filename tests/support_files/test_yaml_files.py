"""Layouts, configs and search spaces: as people save them, and as nobody should."""

import subprocess
import sys

import pytest

from cpt_tf import InputError
from cpt_tf.io.layouts.layout import load_layout
from cpt_tf.training.config import RunConfig
from cpt_tf.training.request import Request
from cpt_tf.tuning.space import load_space
from support import finish, start

JETS = "jets: {pt: pt, eta: eta, phi: phi}\n"


def nested_aliases(first, level):
    lines = [f"a0: &a0 {first}"]
    lines += [f"a{n}: &a{n} " + level.format(", ".join([f"*a{n - 1}"] * 9)) for n in range(1, 12)]
    return "\n".join(lines)


COSTLY = {
    "aliases": (nested_aliases("[x]", "[{}]"), "aliases"),
    "merges": (nested_aliases("{x: 1}", "{{<<: [{}]}}"), "aliases"),
    "long texts": (f"a: &a {'x' * 50_000}\nname: [{'*a, ' * 5000}]", "aliases"),
    "a circle": ("name: &a [*a]", "alias of what holds it"),
    "brackets": ("name: " + "[" * 40_000, "nested"),
    "indents": ("name:\n" + "- " * 5000, "nested"),
    "size": ("name: " + "x" * 200_000, "bytes"),
    "digits": ("name: " + "9" * 50_000, "not the date or number"),
}
WRONG = {
    "a date": ("name: 2024-13-01", "line 1: 2024-13-01 .* quotes"),
    "a no-break space": ("model:\u00a0{width: 8}", "line 1 has a no-break space"),
    "a no-break indent": ("model:\n\u00a0\u00a0width: 8", "line 2 has a no-break space"),
}
LOADERS = {
    "layout": load_layout,
    "config": lambda path: Request.of(None, path, None).config(),
    "space": lambda path: load_space(path, RunConfig.from_preset("compact", {})),
}
CAPPED = """
import resource, sys
from cpt_tf import InputError
from cpt_tf.support.yaml_files import read_yaml
resource.setrlimit(resource.RLIMIT_CPU, (20, 20))
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 10**8,) * 2)
for path in sys.argv[1:]:
    try:
        read_yaml(path)
    except InputError:
        print("refused")
"""


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8", name="settings"):
        (path := tmp_path / f"{name}.yaml").write_bytes(text.encode(encoding))
        return path

    return save


@pytest.mark.skipif(sys.platform != "linux", reason="The caps are Linux's.")
def test_costly_files_are_refused_under_a_cap_on_memory_and_time(saved):
    paths = [saved(text, name=name) for name, (text, _) in COSTLY.items()]
    printed = subprocess.check_output([sys.executable, "-c", CAPPED, *paths], text=True)
    assert printed.split() == ["refused"] * len(COSTLY)


@pytest.mark.parametrize("loader", LOADERS)
@pytest.mark.parametrize("fault", COSTLY | WRONG)
def test_a_refusal_is_short_and_names_the_file_and_the_cause(fault, loader, saved):
    text, cause = (COSTLY | WRONG)[fault]
    with pytest.raises(InputError, match=f"settings.yaml.*{cause}") as caught:
        LOADERS[loader](path := saved(text))
    assert len(str(caught.value)) < len(str(path)) + 200


@pytest.mark.parametrize("loader", LOADERS)
@pytest.mark.parametrize("key", ["jets", "model", "preset", "model.width"])
def test_a_large_wrong_value_is_not_printed_whole(key, loader, saved):
    with pytest.raises(InputError) as caught:
        LOADERS[loader](saved(f"{key}: [[&a [{'x, ' * 30}], {'*a, ' * 100}]]"))
    assert len(str(caught.value)) < 600


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-8-sig", "utf-16"])
def test_accents_and_quoted_numbers_are_read(encoding, saved):
    start = "# Réglages\u00a0: 5 µm\r\nformat_version: '1'\r\n"
    layout = load_layout(saved(f"{start}name: Zürich\noverlap: '0.2'\n{JETS}", encoding))
    assert (layout.name, layout.overlap) == ("Zürich", 0.2)
    config = LOADERS["config"](saved(f'{start}model: {{width: "48"}}', encoding))
    assert config.model.width == 48
    space = f"{start}model.width: ['32', '64']\ntraining.learning_rate: {{min: '1e-4', max: '1'}}"
    assert LOADERS["space"](saved(space, encoding)) == {
        "model.width": [32, 64],
        "training.learning_rate": {"min": 1e-4, "max": 1},
    }


def test_a_layouts_repr_is_its_contents(saved):
    texts = (JETS, f"# the same\n{JETS}", JETS.replace("phi}", "phi, mass: m}"))
    first, same, other = (repr(load_layout(saved(t, name=str(i)))) for i, t in enumerate(texts))
    assert first == same != other
    # Sets and objects' addresses differ from one process to the next.
    script = "from cpt_tf.io.layouts.layout import load_layout; print(repr(load_layout('nanoaod')))"
    processes = [start("-c", script, module=None, PYTHONHASHSEED=seed) for seed in "12"]
    assert finish(*processes) == [f"{load_layout('nanoaod')!r}\n"] * 2
