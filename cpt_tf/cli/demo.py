"""Predict the tops of a bundled ttH sample, print the resolutions and draw the plots."""

import itertools
from argparse import ArgumentParser
from pathlib import Path

import cpt_tf
from cpt_tf.cli import options as shared

GUIDE = """\
A resolution is half the central 68% range of predicted minus true, so smaller is better.
Truth-matched tops decay to three jets that were all found. The unmatched ones are leptonic, or
have lost a jet. "Intrinsic" sums the right three jets, and "paper" is arXiv:2203.05687."""


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--output", "-o", metavar="DIR", help="default: a new cpt-tf-demo folder")
    parser.add_argument("--overwrite", action="store_true", help="replace an existing output")
    shared.add_threads(parser)


def run(output: str | None, overwrite: bool) -> None:
    from cpt_tf.evaluation.tables import aligned, sample, tables

    names = itertools.chain(["cpt-tf-demo"], (f"cpt-tf-demo-{n}" for n in itertools.count(2)))
    output = output or next(name for name in names if overwrite or not Path(name).exists())
    print("Predicting particle-level ttH events with the model ttH...\n", flush=True)
    metrics = cpt_tf.evaluate(
        cpt_tf.SAMPLE, "ttH", output, split="all", paper="ttH", overwrite=overwrite
    )
    resolutions, *_ = tables(metrics)
    print(f"ttH: {sample(metrics)}", aligned(resolutions), GUIDE, sep="\n\n", end="\n\n")
    print(f"The other tables and the plots are in {Path(output, 'report.html')}")
    print("Next, your own file: cpt-tf predict FILE --model ttbar-detector --output tops.root")
