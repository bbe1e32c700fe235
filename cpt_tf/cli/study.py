"""Run the paper's study. Repeat the command to resume it after an interruption."""

from argparse import ArgumentParser
from typing import Any

from cpt_tf.cli import options as shared
from cpt_tf.study.plan import SCALES
from cpt_tf.support import runtime


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--lhe",
        required=True,
        metavar="DIR",
        help="the folder with the .lhe.gz files of tttt, ttW, ttH and ttH_cpodd",
    )
    parser.add_argument(
        "--output",
        "-o",
        required=True,
        metavar="DIR",
        help="the folder for the events, runs and results",
    )
    parser.add_argument(
        "--scale",
        choices=list(SCALES),
        default="laptop",
        help="the size of the study (default: laptop)",
    )
    shared.add_workers(parser, "processes that simulate (default: one for each core)")
    shared.add_threads(parser)


def run(scale: str, **options: Any) -> None:
    runtime.start()
    from cpt_tf.study.run import run_study

    page = run_study(SCALES[scale], **options)
    print(f"Wrote {page}, results.json and the figures.")
