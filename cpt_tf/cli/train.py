"""Train a model, or fine-tune one, into a run folder."""

from argparse import ArgumentParser
from typing import Any

import cpt_tf
from cpt_tf.cli import options as shared


def add_arguments(parser: ArgumentParser) -> None:
    shared.add_files(parser, classes=True)
    shared.add_output(parser, "RUN", "the run folder")
    shared.add_settings(parser)
    add = parser.add_argument
    add("--init", metavar="MODEL", help=f"fine-tune {shared.MODEL_HELP}")
    add("--resume", action="store_true", help="continue the run from its last whole epoch")
    add("--folds", type=shared.positive, metavar="K", help="K models, by event number modulo K")
    add("--stream", action="store_true", help="keep the events on disk instead of in memory")
    add("--tensorboard", action="store_true", help="log to RUN/tensorboard")
    add("--distribute", choices=["mirrored", "multi-worker"],
        help="over this machine's GPUs, or over the workers in TF_CONFIG")  # fmt: skip
    shared.add_threads(parser)


def run(**options: Any) -> None:
    cpt_tf.train(**shared.take_settings(options))
    print(f"Wrote {options['output']}. Pass it as --model.")
