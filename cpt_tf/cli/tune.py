"""Search for settings with KerasTuner. Repeat the command to go on after a kill."""

from argparse import ArgumentParser
from typing import Any

import cpt_tf
from cpt_tf.cli import options as shared
from cpt_tf.support.errors import warn


def add_arguments(parser: ArgumentParser) -> None:
    shared.add_files(parser, classes=True)
    shared.add_output(parser, "DIR", "the folder for the search")
    add = parser.add_argument
    add("--algorithm", choices=["hyperband", "bayesian", "random"], default="hyperband")
    add("--trials", type=shared.positive, metavar="N", help="default: 20, or all of Hyperband's")
    add("--space", metavar="YAML", help="default: width, depth, heads, learning rate, loss weights")
    shared.add_settings(parser)
    add("--init", metavar="MODEL", help="with --class, the model whose reconstruction they use")
    add("--resume", action="store_true", help="a search always resumes, unless overwritten")
    shared.add_threads(parser)


def run(resume: bool, **options: Any) -> None:
    if resume and options["overwrite"]:
        warn("--overwrite starts the search afresh. To go on with it, pass only --resume.")
    if best := cpt_tf.tune(**shared.take_settings(options)):
        print(f"Wrote {best}. Pass it to `cpt-tf train` as --config.")
