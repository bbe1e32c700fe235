"""Predict the tops of a bundled ttH sample, print the resolutions and draw the plots."""

from argparse import ArgumentParser
from pathlib import Path

import cpt_tf
from cpt_tf.cli import options as shared

DEFAULT_FOLDER = "cpt-tf-demo"
GUIDE = """\
A resolution is half the central 68% range of predicted minus true, so smaller is better.
Truth-matched tops decay to three jets that were all found. The unmatched ones are leptonic, or
have lost a jet. "Intrinsic" sums the right three jets, and "paper" is arXiv:2203.05687."""


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--output",
        "-o",
        metavar="DIR",
        help="the folder for the results (default: a new cpt-tf-demo)",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an existing output")
    shared.add_threads(parser)


def run(output: str | None, overwrite: bool) -> None:
    from cpt_tf.evaluation.sample_text import describe_sample
    from cpt_tf.evaluation.tables import aligned, tables

    if not output:
        output = DEFAULT_FOLDER if overwrite else _unused_folder()
    print("Predicting particle-level ttH events with the model ttH...\n", flush=True)
    metrics = cpt_tf.evaluate(
        cpt_tf.SAMPLE, "ttH", output, split="all", paper="ttH", overwrite=overwrite
    )
    resolutions, *_ = tables(metrics)
    for block in (f"ttH: {describe_sample(metrics)}", aligned(resolutions), GUIDE):
        print(block, end="\n\n")
    print(f"The other tables and the plots are in {Path(output, 'report.html')}")
    print("Next, try your own file: cpt-tf predict FILE --model ttbar-detector --output tops.root")


def _unused_folder() -> str:
    """`cpt-tf-demo`, or else `cpt-tf-demo-2` and so on."""
    folder = DEFAULT_FOLDER
    number = 1
    while Path(folder).exists():
        number += 1
        folder = f"{DEFAULT_FOLDER}-{number}"
    return folder
