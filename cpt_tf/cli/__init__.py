"""The `cpt-tf` command. Each subcommand's module parses, calls the library and prints."""

import argparse
import importlib
import os
import signal
import sys
import warnings
from collections.abc import Sequence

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
# The shell's status for a program that a signal has ended is this plus the signal's number.
ENDED_BY_SIGNAL = 128
CLOSED_PIPE = ENDED_BY_SIGNAL + 13  # SIGPIPE, which `signal` lacks on Windows


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, by default that of `sys.argv`, and return its exit status."""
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
    threads = options.pop("threads", None)
    runtime.tune_process()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # σ and φ must not stop a job whose locale is ASCII
            stream.reconfigure(errors="replace")
    with warnings.catch_warnings(), terminating_like_ctrl_c():
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", DataWarning)
        warnings.showwarning = _show_warning
        try:
            if threads is not None:
                runtime.limit_threads(threads)
            run(**options)
        except InputError as error:
            print(f"error: {error}", file=sys.stderr)
            return 1
        except KeyboardInterrupt as interruption:
            print("interrupted", file=sys.stderr)
            if isinstance(interruption, Terminated):
                return ENDED_BY_SIGNAL + interruption.number
            return ENDED_BY_SIGNAL + signal.SIGINT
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


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    """Unlike Python's own, it leaves out the file and the line of our code."""
    print(f"warning: {message}", file=sys.stderr)
