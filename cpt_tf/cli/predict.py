"""Predict the tops of each event, one output row for each input event."""

import sys
from argparse import ArgumentParser
from typing import Any

import cpt_tf
from cpt_tf.cli import options as shared
from cpt_tf.support import runtime


def add_arguments(parser: ArgumentParser) -> None:
    shared.add_files(parser)
    parser.add_argument(
        "--model", "-m", required=True, help=f"{shared.MODEL_HELP}; or an ONNX export"
    )
    shared.add_output(parser, "FILE", ".root, .h5 or .parquet; 'tops/{}.root' for one an input")
    parser.add_argument(
        "--keep", nargs="+", action="extend", default=[], metavar="BRANCH", help="branches to copy"
    )
    parser.add_argument(
        "--variations", nargs="+", action="extend", default=[], metavar="NAME",
        help="also predict these systematic variations, or 'all', each as the tree tops_NAME",
    )  # fmt: skip
    parser.add_argument(
        "--samples", type=shared.positive, default=0, metavar="N", help="draws from the posterior"
    )
    parser.add_argument("--seed", type=int, metavar="N", help="of those draws (default: 0)")
    parser.add_argument(
        "--constrained", action="store_true", help="give the estimates as one physical event"
    )
    parser.add_argument(
        "--truth", action="store_true", help="add the true values as true_NAME, and the weight"
    )
    shared.add_acceptance(parser)
    shared.add_workers(parser, "processes that share the files")
    shared.add_threads(parser)


def run(keep: list[str], variations: list[str], **options: Any) -> None:
    options = shared.take_acceptance(options)
    done = cpt_tf.predict(keep=_split(keep), variations=_split(variations), **options)
    print(
        f"Wrote {done.events:,} rows to {options['output']}: {done.events - done.invalid:,} valid, "
        f"{done.invalid:,} invalid (no objects after the cuts, too many, NaN or infinity)."
    )
    if "keras" in sys.modules:  # workers and exports leave this process without TensorFlow
        print(f"device: {runtime.device()}")
    if done.varied:
        print(f"Wrote {done.varied:,} rows for variations, {done.unchanged:,} of them unchanged.")
    if done.skipped:
        print(f"Skipped {done.skipped:,} finished files.")


def _split(words: list[str]) -> list[str]:
    return [name for word in words for name in word.split(",")]
