"""Write a model as C, or for TensorFlow, ONNX Runtime or LiteRT, and check it against Keras."""

import json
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
    add("--all-inputs", action="store_true",
        help="take every input that the model has learnt, and so predict as it does")  # fmt: skip
    add("--working-points", action="store_true", help="of those, take only working_point")
    add("--constrained", action="store_true", help="give the estimates as one physical event")
    add = parser.add_argument_group("thresholds for the C++ header and the JSON file").add_argument
    add("--layout", help="a YAML file or a built-in layout, such as nanoaod")
    add("--btag", metavar="BRANCH", help="one of its taggers (default: its best)")
    add("--btag-threshold", type=float, metavar="X", help="the score to exceed")
    add("--era", help="the era whose thresholds apply, such as 2023")
    shared.add_threads(parser)


def run(**options: Any) -> None:
    done = cpt_tf.export(**options)
    notes = json.loads(done.description.read_text())
    files = [done.path, *(done.path.with_name(name) for name in notes["headers"])]
    print(f"Wrote {', '.join(map(str, files))} and {done.description}.")
    print(f"It takes {', '.join(notes['input_order'])}.")
    tagger = notes["tagger"]
    if tagger:
        source = f" ({tagger['source']})" if tagger["source"] else ""
        print(f"Jets are b-tagged where {tagger['score']} > {tagger['threshold']:g}{source}.")
        if tagger["era"] and tagger["era_assumed"]:
            print(f"The era {tagger['era']} was assumed. Name yours with --era.")
    if math.isnan(done.difference):
        print("It was not checked against Keras, since no C compiler was found. Set CC to one.")
    else:
        print(f"Reloaded, it differs from the Keras model by at most {done.difference:.1e}.")
