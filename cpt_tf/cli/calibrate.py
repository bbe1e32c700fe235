"""Correct a model's sigmas, draws and probabilities on your own simulation."""

from argparse import ArgumentParser
from typing import Any

import cpt_tf
from cpt_tf.cli import options as shared


def add_arguments(parser: ArgumentParser) -> None:
    shared.add_files(parser)
    parser.add_argument("--model", "-m", required=True, help=shared.MODEL_HELP)
    shared.add_output(parser, "PATH", "a .keras file, or a folder for a run in folds")
    parser.add_argument(
        "--background",
        nargs="+",
        action="extend",
        default=[],
        metavar="FILE",
        help="simulated backgrounds, to calibrate signal_probability too",
    )
    shared.add_threads(parser)


def run(**options: Any) -> None:
    calibrated = cpt_tf.calibrate(**options)
    print(calibrated.report)
    print(f"\nWrote {options['output']}. Pass it as --model.")
