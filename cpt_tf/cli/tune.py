"""Search for settings with KerasTuner. Repeat the command to resume after an interruption."""

from argparse import ArgumentParser
from typing import Any

import cpt_tf
from cpt_tf.cli import options as shared
from cpt_tf.support.errors import warn


def add_arguments(parser: ArgumentParser) -> None:
    shared.add_files(parser, classes=True)
    shared.add_output(parser, "DIR", "the folder for the search")
    parser.add_argument(
        "--algorithm",
        choices=["hyperband", "bayesian", "random"],
        default="hyperband",
        help="how to choose the trials (default: hyperband)",
    )
    parser.add_argument(
        "--trials",
        type=shared.positive,
        metavar="N",
        help="how many trials to run (default: 20, or all of Hyperband's)",
    )
    parser.add_argument(
        "--space",
        metavar="YAML",
        help="the settings to vary (default: width, depth, heads, learning rate, loss weights)",
    )
    shared.add_settings(parser)
    parser.add_argument(
        "--init",
        metavar="MODEL",
        help="with --class, the model whose reconstruction the classifier builds on",
    )
    parser.add_argument(
        "--resume",
        action="store_true",
        help="not needed: a search always resumes, unless it is overwritten",
    )
    shared.add_threads(parser)


def run(resume: bool, **options: Any) -> None:
    if resume and options["overwrite"]:
        warn("--overwrite starts the search afresh. To go on with it, pass only --resume.")
    best_config = cpt_tf.tune(**shared.take_settings(options))
    if best_config:
        print(f"Wrote {best_config}. Pass it to `cpt-tf train` as --config.")
