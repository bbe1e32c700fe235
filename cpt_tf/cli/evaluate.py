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
    add = parser.add_argument
    add(
        "--model",
        "-m",
        required=True,
        action="append",
        help=f"{shared.MODEL_HELP}; may be repeated, to compare with the first",
    )
    shared.add_output(parser, "DIR", "the folder for the results")
    add("--split", choices=["test", "validation", "all"], default="test",
        help="default: test (event number 7 modulo 8); all suits independent files")  # fmt: skip
    add("--preselect", action="store_true", help="apply the paper's event preselection")
    add("--paper", choices=list(RESOLUTIONS), help="score against the paper's table for this")
    add_where(parser)
    add_samples(parser, "--background", "files without tops, to show beside the signal")
    shared.add_acceptance(parser)
    shared.add_threads(parser)


def run(**options: Any) -> None:
    from cpt_tf.evaluation.tables import as_text

    options = shared.take_acceptance(shared.take_classes(options))
    options["where"] = joined_conditions(options["where"])
    options["background"] = named_files("--background", options["background"])
    metrics = cpt_tf.evaluate(**options)
    for one in (metrics, *metrics.get("others", [])):
        print(as_text(one), end="\n\n")
    print(f"device: {runtime.device()}")
    print(f"Wrote metrics.json, the plots and {Path(options['output'], 'report.html')}")
