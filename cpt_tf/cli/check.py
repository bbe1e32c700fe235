"""Compare collision data with simulation, in the inputs and the predictions; write a report."""

from argparse import ArgumentParser
from pathlib import Path
from typing import Any

import cpt_tf
from cpt_tf.cli import options as shared
from cpt_tf.cli.samples import add_samples, add_where, joined_conditions, named_files


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--model", "-m", required=True, help=shared.MODEL_HELP)
    parser.add_argument(
        "--data", required=True, nargs="+", action="extend", metavar="FILE", help=shared.FILE_HELP
    )
    add_samples(parser, "--simulation", "a simulated sample and its files", required=True)
    shared.add_output(parser, "DIR", "the folder for the results")
    add_where(parser)
    _add_normalisation(parser)
    shared.add_reading(parser)
    shared.add_acceptance(parser)
    shared.add_threads(parser)


def _add_normalisation(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("normalisation (default: to the data's total)")
    group.add_argument(
        "--luminosity", type=float, metavar="X", help="the data's luminosity, in inverse fb"
    )
    group.add_argument(
        "--cross-section",
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME=PB",
        help="each sample's cross-section; needed with a luminosity, or with several samples",
    )
    group.add_argument(
        "--sum-of-weights",
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME=X",
        help="a skimmed sample's sum of weights before the skim",
    )


def run(**options: Any) -> None:
    from cpt_tf.checking.tables import as_text

    options = shared.take_acceptance(options)
    options["where"] = joined_conditions(options["where"])
    options["simulation"] = named_files("--simulation", options["simulation"])
    options["cross_section"] = _named_numbers("--cross-section", options["cross_section"])
    options["sum_of_weights"] = _named_numbers("--sum-of-weights", options["sum_of_weights"])
    result = cpt_tf.check(**options)
    print(as_text(result), end="\n\n")
    print(f"Wrote check.json, the plots and {Path(options['output'], 'report.html')}")


def _named_numbers(option: str, words: list[str]) -> dict[str, float]:
    """Read words of the form `NAME=NUMBER`."""
    numbers: dict[str, float] = {}
    for word in words:
        name, _, number = word.partition("=")
        if name in numbers:
            raise cpt_tf.InputError(f"{option} is given twice for {name}. Drop one.")
        try:
            numbers[name] = float(number)
        except ValueError as error:
            example = f"{option} ttbar=833.9"
            raise cpt_tf.InputError(f"{option} {word}: write it as in {example}.") from error
    return numbers
