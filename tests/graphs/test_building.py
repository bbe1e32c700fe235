"""Compilers and flags that a user may have chosen, on a program of one normalisation."""

import os
import select
import shlex
import signal
import subprocess
import sys

import numpy as np
import pytest

import cpt_tf
from cpt_tf.graphs.c.compiled import Compiled, compiler
from cpt_tf.graphs.c.source import generate
from cpt_tf.graphs.nodes import FLOAT, INT, Graph
from cpt_tf.graphs.sizes import OBJECTS
from cpt_tf.graphs.tracing import Program
from support import needs

BUILD = """
import pathlib, signal, sys
from cpt_tf.graphs.c.building import build
signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore it
build(["sh", "-c", sys.argv[1]], pathlib.Path(sys.argv[2]), "none")
"""


@pytest.fixture
def built(tmp_path):
    needs(compiler(), "a C compiler")
    graph = Graph()
    kind = graph.input("kind", (1, OBJECTS), INT)
    column = graph.reshape(graph.map(kind, function="cast", dtype=FLOAT), shape=(1, OBJECTS, 1))
    wide = graph.map(column, graph.constant(np.arange(64), FLOAT), function="mul")
    outputs = {"norm": graph.rowwise(wide, function="norm")}
    path = tmp_path / "tops.c"
    source = generate(Program({"kind": kind}, outputs), path)
    source.write(path)
    return lambda flags: Compiled(path, source.interface, [*compiler(), *flags.split()])


@pytest.mark.parametrize("flags", ["-O2 -Wall -Wextra -Werror", "-fvisibility=hidden"])
def test_it_builds_and_threads_share_the_events(flags, built):
    kind = np.random.default_rng(0).choice([-3, 2], (500, 3))
    found = built(flags)({"kind": kind}, threads=3)["norm"]
    steps = np.arange(64)
    expected = np.sign(kind)[..., None] * (steps - steps.mean()) / steps.std()
    np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("-ffast-math", "NaN would pass as valid"),
        ("-Ofast", "NaN would pass as valid"),
        ("-ffinite-math-only", "NaN would pass as valid"),
        ("-Dtops_events=other", "tops_events"),
        ("-fsanitize=address", "Set CC"),  # loading this one would end the process
    ],
)
def test_a_build_that_cannot_be_used_is_explained(flags, cause, built):
    with pytest.raises(cpt_tf.InputError, match=cause):
        built(flags)


def test_a_cc_that_is_no_command_is_explained(monkeypatch):
    monkeypatch.setenv("CC", "gcc '-O2")
    with pytest.raises(cpt_tf.InputError, match="CC is not a command"):
        compiler()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_the_compilers_processes_end_with_ours(number, tmp_path):
    # As gcc does, it starts another process. The pipe ends once both are gone.
    os.mkfifo(pipe := tmp_path / "pipe")
    script = f"exec > {shlex.quote(str(pipe))}; sleep 100 & echo started; wait"
    arguments = [sys.executable, "-c", BUILD, script, tmp_path / "tops.c"]
    with subprocess.Popen(arguments) as ours, pipe.open() as reader:
        assert reader.readline() == "started\n"
        ours.send_signal(number)
        assert select.select([reader], [], [], 60)[0] and reader.read() == ""
