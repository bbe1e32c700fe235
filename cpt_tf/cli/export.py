"""Write a model as C, or for TensorFlow, ONNX Runtime or LiteRT, and check it against Keras."""

import json
import math
from argparse import ArgumentParser
from typing import Any

import cpt_tf
from cpt_tf.cli import options as shared


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help=shared.MODEL_HELP)
    parser.add_argument(
        "--format",
        choices=["savedmodel", "frozen", "onnx", "litert", "c"],
        help="by default, the output's extension decides",
    )
    shared.add_output(parser, "PATH", "a folder, or a .pb, .onnx, .tflite or .c file")
    parser.add_argument(
        "--serving-version",
        type=shared.positive,
        default=1,
        metavar="N",
        help="a SavedModel goes into PATH/N (default: 1)",
    )
    parser.add_argument(
        "--apply-selection",
        action="store_true",
        help="build the model's cuts in, so that objects that fail them are ignored",
    )
    parser.add_argument(
        "--fold", type=int, metavar="I", help="export only this fold of a run in folds"
    )
    parser.add_argument(
        "--objects",
        type=shared.positive,
        nargs="+",
        metavar="N",
        help="for LiteRT, the numbers of objects to pad to (default: 8 12 16 24 and the most); "
        "for C, the most objects in an event (default: what fits 2 MB of stack)",
    )
    parser.add_argument(
        "--float32", action="store_true", help="for ONNX, make every input and output float32"
    )
    parser.add_argument(
        "--all-inputs",
        action="store_true",
        help="take every input that the model has learnt, so that the export predicts as it does",
    )
    parser.add_argument(
        "--working-points",
        action="store_true",
        help="take working_point, but no other optional input",
    )
    parser.add_argument(
        "--constrained", action="store_true", help="give the estimates as one physical event"
    )
    _add_tagging(parser)
    shared.add_threads(parser)


def _add_tagging(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("b-tagging thresholds for the C++ header and the JSON file")
    group.add_argument("--layout", help="a YAML file or a built-in layout, such as nanoaod")
    group.add_argument(
        "--btag", metavar="BRANCH", help="one of the layout's taggers (default: its best)"
    )
    group.add_argument(
        "--btag-threshold", type=float, metavar="X", help="the score that a b-tagged jet exceeds"
    )
    group.add_argument("--era", help="the era whose thresholds apply, such as 2023")


def run(**options: Any) -> None:
    exported = cpt_tf.export(**options)
    description = json.loads(exported.description.read_text())
    headers = [exported.path.with_name(name) for name in description["headers"]]
    files = ", ".join(str(path) for path in [exported.path, *headers])
    print(f"Wrote {files} and {exported.description}.")
    print(f"Its inputs are {', '.join(description['input_order'])}.")
    if description["tagger"]:
        _print_tagger(description["tagger"])
    if math.isnan(exported.difference):
        print("It was not checked against Keras, since no C compiler was found. Set CC to one.")
    else:
        print(f"Its outputs differ from the Keras model's by at most {exported.difference:.1e}.")


def _print_tagger(tagger: dict[str, Any]) -> None:
    source = f" ({tagger['source']})" if tagger["source"] else ""
    print(f"Jets are b-tagged where {tagger['score']} > {tagger['threshold']:g}{source}.")
    if tagger["era"] and tagger["era_assumed"]:
        print(f"The era {tagger['era']} was assumed. Name yours with --era.")
