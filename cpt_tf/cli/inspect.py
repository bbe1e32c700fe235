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

    print("\n\n".join(describe_file(*place, ReadOptions(**reading)) for place in locate(files)))
