"""Write a model as C, or for TensorFlow, ONNX Runtime or LiteRT, and check it against Keras."""

import math
from argparse import ArgumentParser
from typing import Any

import cpt_tf
from cpt_tf.cli import options as shared


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help=shared.MODEL_HELP)
    add("--format", choices=["savedmodel", "frozen", "onnx", "litert", "c"],
        help="default: by the extension")  # fmt: skip
    shared.add_output(parser, "PATH", "a folder, or a .pb, .onnx, .tflite or .c file")
    add("--serving-version", type=shared.positive, default=1, metavar="N",
        help="a SavedModel goes into PATH/N (default: 1)")  # fmt: skip
    add("--apply-selection", action="store_true", help="make the graph ignore objects that fail")
    add("--fold", type=int, metavar="I", help="of a run in folds, only this one")
    add("--objects", type=shared.positive, nargs="+", metavar="N",
        help="for LiteRT, the padded sizes (default: 8 12 16 24 and the most); "
        "for C, the most (default: what fits 2 MB of stack)")  # fmt: skip
    add("--float32", action="store_true", help="for ONNX, make every input and output float32")
    add("--working-points", action="store_true", help="also take the input working_point")
    shared.add_threads(parser)


def run(**options: Any) -> None:
    done = cpt_tf.export(**options)
    header = f", {done.path.with_suffix('.h')}" if done.path.suffix == ".c" else ""
    print(f"Wrote {done.path}{header} and {done.description}.")
    if math.isnan(done.difference):
        print("It was not checked against Keras, since no C compiler was found. Set CC to one.")
    else:
        print(f"Reloaded, it differs from the Keras model by at most {done.difference:.1e}.")
