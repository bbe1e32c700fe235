"""Train a model, or fine-tune one, into a run folder."""

from argparse import ArgumentParser
from typing import Any

import cpt_tf
from cpt_tf.cli import options as shared


def add_arguments(parser: ArgumentParser) -> None:
    shared.add_files(parser, classes=True)
    shared.add_output(parser, "RUN", "the run folder")
    shared.add_settings(parser)
    parser.add_argument(
        "--init", metavar="MODEL", help=f"the model to fine-tune: {shared.MODEL_HELP}"
    )
    parser.add_argument(
        "--resume", action="store_true", help="continue the run from its last whole epoch"
    )
    parser.add_argument(
        "--folds",
        type=shared.positive,
        metavar="K",
        help="train K models, each leaving out the events with one number modulo K",
    )
    parser.add_argument(
        "--stream", action="store_true", help="keep the events on disk instead of in memory"
    )
    parser.add_argument("--tensorboard", action="store_true", help="log to RUN/tensorboard")
    parser.add_argument(
        "--distribute",
        choices=["mirrored", "multi-worker"],
        help="train on all of this machine's GPUs, or on the workers in TF_CONFIG",
    )
    shared.add_threads(parser)


def run(**options: Any) -> None:
    cpt_tf.train(**shared.take_settings(options))
    print(f"Wrote {options['output']}. Pass it as --model.")
