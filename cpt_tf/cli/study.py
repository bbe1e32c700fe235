"""Run the paper's study. Repeat the command to go on after a kill."""

from argparse import ArgumentParser
from typing import Any

from cpt_tf.cli import options as shared
from cpt_tf.study.plan import SCALES
from cpt_tf.support import runtime


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--lhe", required=True, metavar="DIR", help="holds tttt, ttW, ttH and ttH_cpodd .lhe.gz")
    add("--output", "-o", required=True, metavar="DIR", help="for the events, runs and results")
    add("--scale", choices=list(SCALES), default="laptop", help="default: laptop")
    shared.add_workers(parser, "processes that simulate (default: one a core)")
    shared.add_threads(parser)


def run(scale: str, **options: Any) -> None:
    runtime.start()
    from cpt_tf.study.run import run_study

    print(f"Wrote {run_study(SCALES[scale], **options)}, results.json and the figures.")
