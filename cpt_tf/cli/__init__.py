"""The `cpt-tf` command. Each subcommand's module parses, calls the library and prints."""

import argparse
import importlib
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from cpt_tf import __version__
from cpt_tf.support import runtime
from cpt_tf.support.errors import DataWarning, InputError
from cpt_tf.support.interruptions import Terminated, terminating_like_ctrl_c

COMMANDS = (
    "demo",
    "simulate",
    "inspect",
    "train",
    "predict",
    "evaluate",
    "calibrate",
    "check",
    "tune",
    "export",
    "study",
)
# The shell's status for a program that SIGPIPE has ended.
CLOSED_PIPE = 141


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        try:
            return _run(arguments)
        finally:
            print(end="", flush=True)  # or a closed pipe shows only as Python exits
    except BrokenPipeError:  # the reader has had enough, as in `cpt-tf inspect FILE | head`
        nowhere = os.open(os.devnull, os.O_WRONLY)
        for stream in (sys.stdout, sys.stderr):  # Python flushes both once more
            os.dup2(nowhere, stream.fileno())
        return CLOSED_PIPE


def _run(arguments: Sequence[str] | None) -> int:
    options = vars(_parser().parse_args(arguments))
    run = options.pop("run")
    runtime.tune_process()
    for stream in (sys.stdout, sys.stderr):  # σ and φ must not stop a job whose locale is ASCII
        getattr(stream, "reconfigure", dict)(errors="replace")
    with warnings.catch_warnings(), terminating_like_ctrl_c():
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", DataWarning)
        warnings.showwarning = _show_warning
        try:
            if threads := options.pop("threads", None):
                runtime.limit_threads(threads)
            run(**options)
        except InputError as error:
            print(f"error: {error}", file=sys.stderr)
            return 1
        except KeyboardInterrupt as stop:
            print("interrupted", file=sys.stderr)
            return 128 + (stop.number if isinstance(stop, Terminated) else signal.SIGINT)
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "cpt-tf", description="Top quarks and their decays, by the Covariant Particle Transformer."
    )
    parser.add_argument("--version", action="version", version=f"cpt-tf {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name in COMMANDS:
        module = importlib.import_module(f"{__name__}.{name}")
        # No abbreviations: an option added later must not break a script that relied on one.
        command = commands.add_parser(
            name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)
