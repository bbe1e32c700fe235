"""Helpers that tests share."""

import os
import re
import resource
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import uproot

import cpt_tf

ROOT = Path(__file__).parents[1]
TINY = {"width": 16, "heads": 2, "encoder_blocks": 1, "decoder_blocks": 1, "pair_width": 8}
TINY_OPTIONS = [f"--set=model.{name}={value}" for name, value in TINY.items()]
TINY_SETTINGS = {f"model.{name}": value for name, value in TINY.items()}
# The decays take seconds to trace, so tests of files and processes do without them.
TOPS_ALONE = [*TINY_OPTIONS, "--set=model.decays=false"]
# The least that trains: with the `eagerly` fixture, an epoch takes a fraction of a second.
LEAST = ["--preset=deepsets", "--set=model.width=4", "--set=model.encoder_blocks=1", "--epochs=1"]
# Rounding in float32, through a few layers.
ROUNDING = {"rtol": 2e-4, "atol": 2e-4}


def randomised(layer, seed=0):
    """Weights that start at zero would hide a broken symmetry, so none stays there."""
    rng = np.random.default_rng(seed)
    for weight in layer.weights:
        weight.assign(rng.normal(0, 0.7 / np.sqrt(weight.shape[0]), weight.shape))
    return layer


def random_model(seed=0, **changes):
    model = cpt_tf.CovariantParticleTransformer(**TINY | {"decoder_blocks": 2} | changes)
    model.build()
    return randomised(model, seed)


def random_inputs(rng, counts):
    """Padded inputs. An event's second object is its missing momentum."""
    shape = (len(counts), max(counts))
    kind = rng.integers(0, 5, shape)
    kind[:, 1:2] = cpt_tf.Kind.MET
    inputs = {
        "pt": rng.uniform(25, 200, shape),
        "y": rng.uniform(-2.5, 2.5, shape) * (kind != cpt_tf.Kind.MET),
        "phi": rng.uniform(-np.pi, np.pi, shape),
        "mass": rng.uniform(2, 20, shape) * (kind < 2),
        "charge": rng.choice([-1, 1], shape) * np.isin(kind, (3, 4)),
    }
    kind[np.arange(shape[1]) >= np.array(counts)[:, None]] = -1
    return {k: v.astype(np.float32) for k, v in inputs.items()} | {"kind": kind.astype(np.int32)}


def write_trees(path, **trees):
    with uproot.recreate(path) as file:
        for name, columns in trees.items():
            branches = {key: ak.Array(values) for key, values in columns.items()}
            file.mktree(name, {key: x.type.content for key, x in branches.items()}).extend(branches)
    return path


def read_tops(path):
    with uproot.open(path) as file:
        return file["tops"].arrays()


def printed_blocks(page, heading, language):
    """The code under one heading of a page of the manual."""
    section = (ROOT / page).read_text().split(f"## {heading}\n")[1].split("\n## ")[0]
    return "".join(re.findall(rf"```{language}\n(.*?)```", section, re.DOTALL))


def snapshot(folder):
    """Every file and hidden folder below, with what it holds."""
    paths = [p for p in Path(folder).rglob("*") if p.is_file() or p.name.startswith(".")]
    return {str(p.relative_to(folder)): p.is_file() and p.read_bytes() for p in paths}


@contextmanager
def full_disk(size):
    """Writing fails beyond this size of a file."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def start(*arguments, module="cpt_tf", **environment):
    """A process of its own, in a group of its own."""
    return subprocess.Popen(
        [sys.executable, *(["-m", module] if module else []), *map(str, arguments)],
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    )


def finish(*processes):
    try:
        outputs = [process.communicate(timeout=600)[0] for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert not any(process.returncode for process in processes), "\n".join(outputs)
    return outputs


def kill_when(condition, *processes):
    """kill -9, as soon as the condition holds."""
    while not condition():
        assert all(process.poll() is None for process in processes), finish(*processes)
        time.sleep(0.02)
    for process in processes:
        os.killpg(process.pid, 9)
        process.wait()


def needs(present, what):
    if not present:
        pytest.skip(f"Needs {what}.")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
