"""Options that `evaluate` and `check` share: samples by name, and conditions on events."""

import os
from argparse import ArgumentParser

import cpt_tf


def add_samples(parser: ArgumentParser, option: str, text: str, *, required: bool = False) -> None:
    """An option that takes `NAME=FILES`, with `text` as its help. `named_files` reads it."""
    parser.add_argument(
        option,
        action="append",
        nargs="+",
        default=[],
        required=required,
        metavar="NAME=FILES",
        help=f"{text}; may be repeated",
    )


def add_where(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--where",
        action="append",
        default=[],
        metavar="EXPRESSION",
        help="keep the events that pass, such as 'nJet >= 4 and ttbar_mass < 400'; it may name "
        "predicted columns and the input's branches, and may be repeated",
    )


def joined_conditions(conditions: list[str]) -> str | None:
    """One condition that holds where all of these do, or None if there are none."""
    if not conditions:
        return None
    if len(conditions) == 1:
        return conditions[0]
    return " and ".join(f"({condition})" for condition in conditions)


def named_files(option: str, given: list[list[str]]) -> dict[str, list[str]]:
    """The files of each sample, by its name.

    `given` holds the words of each use of the option, as in `NAME=FILE FILE OTHER=FILE`. A file
    without a name belongs to the sample before it.
    """
    samples: dict[str, list[str]] = {}
    for words in given:
        for index, word in enumerate(words):
            file = word
            if index == 0 or _begins_with_name(word):
                name, _, file = word.partition("=")
                if not (name and file):
                    raise cpt_tf.InputError(f"{option} {word}: write it as in {option} Z=z.root.")
            samples.setdefault(name, []).append(file)
    return samples


def _begins_with_name(word: str) -> bool:
    """Whether a word is `NAME=FILE`. A path or an address may hold `=` too."""
    name, equals, _ = word.partition("=")
    return bool(equals) and "/" not in name and not os.path.exists(word)
