"""Cut a Les Houches file into small ones that Pythia showers independently."""

import gzip
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import IO

from cpt_tf.simulation.header import Header
from cpt_tf.support.errors import InputError, first_line

GZIP_MAGIC = b"\x1f\x8b"
# The first line of <init> has ten numbers, of which these are the last two.
INIT_NUMBERS = 10
WEIGHTING = 8
PROCESS_COUNT = 9
WEIGHTS_AS_GIVEN = "4"
# Two of the numbers in the first line of an event.
PARTICLE_COUNT = 0
WEIGHT = 2
NUMBERS_OF_PARTICLE = 13


@dataclass(frozen=True)
class HardEvent:
    """One event of the file: its index there, its weight, and its text."""

    number: int
    weight: float
    lines: list[str]


def open_text(path: Path) -> IO[str]:
    """Open a text file that may be compressed, whatever its name says."""
    with path.open("rb") as file:
        is_compressed = file.read(len(GZIP_MAGIC)) == GZIP_MAGIC
    opener = gzip.open if is_compressed else open
    return opener(path, "rt", encoding="utf-8-sig", errors="replace")


def read_init(path: Path) -> list[str]:
    """The lines of the beams and processes, set to take event weights as they come."""
    for lines in _blocks(path, "init"):
        beams = lines[0].split() if lines else []
        if len(beams) == INIT_NUMBERS and beams[PROCESS_COUNT].isdigit():
            beams[WEIGHTING] = WEIGHTS_AS_GIVEN
            processes = lines[1 : 1 + int(beams[PROCESS_COUNT])]
            return [" ".join(beams) + "\n", *processes]
    raise InputError(f"{path} has no readable <init> block. Give a Les Houches event file.")


def read_header(path: Path) -> Header:
    """Parse all that stands before the beams, for POWHEG writes a comment instead of a header."""
    with _lines(path) as lines:
        before_init = takewhile(lambda line: not re.match(r"\s*<init[\s>]", line), lines)
        return Header.parse("".join(before_init))


def read_hard_events(path: Path) -> Iterator[HardEvent]:
    for number, lines in enumerate(_blocks(path, "event")):
        try:
            head = lines[0].split()
            count = int(head[PARTICLE_COUNT])
            weight = float(head[WEIGHT].upper().replace("D", "E"))  # Fortran's exponent
            particles = lines[1 : 1 + count]
            is_cut_short = any(len(line.split()) < NUMBERS_OF_PARTICLE for line in particles)
            if len(particles) < count or is_cut_short:
                raise ValueError("particles are missing")
        except (ValueError, IndexError) as error:
            raise InputError(
                f"{path}: event {number} is damaged ({error}). Generate or copy the file again."
            ) from error
        yield HardEvent(number, weight, [lines[0], *particles])


def write_chunk(path: Path, slha: str, init: list[str], events: list[HardEvent]) -> None:
    """Write events as a file of their own. Each one's weight becomes its position there, from 1.

    Pythia may skip an event, and the weight is the one label that it carries through.
    """
    with path.open("w", encoding="utf-8") as file:
        file.write('<LesHouchesEvents version="1.0">\n')
        if slha:
            file.write(f"<header>\n<slha>\n{slha}</slha>\n</header>\n")
        file.writelines(["<init>\n", *init, "</init>\n"])
        for position, event in enumerate(events, start=1):
            head = event.lines[0].split()
            head[WEIGHT] = str(position)
            file.writelines(["<event>\n", " ".join(head), "\n", *event.lines[1:], "</event>\n"])
        file.write("</LesHouchesEvents>\n")


def _blocks(path: Path, tag: str) -> Iterator[list[str]]:
    """The lines inside each element with this tag, without the blank ones."""
    opening = re.compile(rf"\s*<{tag}[\s>]")
    block: list[str] | None = None
    with _lines(path) as lines:
        for line in lines:
            if block is None:
                if opening.match(line):
                    block = []
            elif f"</{tag}>" in line:
                yield block
                block = None
            elif line.strip():
                block.append(line)
        if block is not None:
            raise EOFError(f"it ends inside <{tag}>")


@contextmanager
def _lines(path: Path) -> Iterator[IO[str]]:
    try:
        with open_text(path) as file:
            yield file
    except (OSError, EOFError) as error:
        raise InputError(
            f"{path} cannot be read ({first_line(error)}). Check the name, or copy it again."
        ) from error
