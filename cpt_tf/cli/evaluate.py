"""Score a model against the truth; write metrics.json, plots and an HTML report."""

from argparse import ArgumentParser
from pathlib import Path
from typing import Any

import cpt_tf
from cpt_tf.cli import options as shared
from cpt_tf.cli.samples import add_samples, add_where, joined_conditions, named_files
from cpt_tf.evaluation.paper import RESOLUTIONS
from cpt_tf.support import runtime


def add_arguments(parser: ArgumentParser) -> None:
    shared.add_files(parser, classes=True)
    parser.add_argument(
        "--model",
        "-m",
        required=True,
        action="append",
        help=f"{shared.MODEL_HELP}; repeat it to compare further models with the first",
    )
    shared.add_output(parser, "DIR", "the folder for the results")
    parser.add_argument(
        "--split",
        choices=["test", "validation", "all"],
        default="test",
        help="the events to score (default: test, those whose number is 7 modulo 8); take all for "
        "files that the model was not trained on",
    )
    parser.add_argument(
        "--preselect", action="store_true", help="apply the paper's event preselection"
    )
    parser.add_argument(
        "--paper", choices=list(RESOLUTIONS), help="compare with the paper's table for this process"
    )
    add_where(parser)
    add_samples(parser, "--background", "files without tops, to show beside the signal")
    shared.add_acceptance(parser)
    shared.add_threads(parser)


def run(**options: Any) -> None:
    from cpt_tf.evaluation.tables import as_text

    options = shared.take_classes(options)
    options = shared.take_acceptance(options)
    options["where"] = joined_conditions(options["where"])
    options["background"] = named_files("--background", options["background"])
    metrics = cpt_tf.evaluate(**options)
    for of_model in (metrics, *metrics.get("others", [])):
        print(as_text(of_model), end="\n\n")
    print(f"device: {runtime.device()}")
    print(f"Wrote metrics.json, the plots and {Path(options['output'], 'report.html')}")
