"""Show how a file is read, or print a layout to start from."""

from argparse import ArgumentParser
from typing import Any

from cpt_tf.cli import options as shared


def add_arguments(parser: ArgumentParser) -> None:
    shared.add_files(parser)


def run(files: list[str], **reading: Any) -> None:
    from cpt_tf.io.reading.describe import describe_file
    from cpt_tf.io.reading.event_file import ReadOptions
    from cpt_tf.io.reading.inputs import locate

    options = ReadOptions(**reading)
    descriptions = [describe_file(path, tree, options) for path, tree in locate(files)]
    print("\n\n".join(descriptions))
