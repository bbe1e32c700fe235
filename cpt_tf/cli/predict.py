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
    shared.add_output(
        parser, "FILE", "a .root, .h5 or .parquet file; 'tops/{}.root' writes one for each input"
    )
    parser.add_argument(
        "--keep",
        nargs="+",
        action="extend",
        default=[],
        metavar="BRANCH",
        help="branches to copy from the input",
    )
    parser.add_argument(
        "--variations",
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME",
        help="also predict these systematic variations, or 'all', each as the tree tops_NAME",
    )
    parser.add_argument(
        "--samples",
        type=shared.positive,
        default=0,
        metavar="N",
        help="add this many draws from each event's posterior",
    )
    parser.add_argument(
        "--seed", type=int, metavar="N", help="the seed of those draws (default: 0)"
    )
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
    summary = cpt_tf.predict(
        keep=_split_at_commas(keep), variations=_split_at_commas(variations), **options
    )
    valid = summary.events - summary.invalid
    print(
        f"Wrote {summary.events:,} rows to {options['output']}: {valid:,} valid, "
        f"{summary.invalid:,} invalid (no objects after the cuts, too many, NaN or infinity)."
    )
    if "keras" in sys.modules:  # workers and exports leave this process without TensorFlow
        print(f"device: {runtime.device()}")
    if summary.varied:
        print(
            f"Wrote {summary.varied:,} rows for variations, {summary.unchanged:,} of them "
            "unchanged."
        )
    if summary.skipped:
        print(f"Skipped {summary.skipped:,} finished files.")


def _split_at_commas(words: list[str]) -> list[str]:
    return [name for word in words for name in word.split(",")]
