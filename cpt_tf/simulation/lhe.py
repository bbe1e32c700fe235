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


@dataclass(frozen=True)
class HardEvent:
    number: int
    weight: float
    lines: list[str]


def open_text(path: Path) -> IO[str]:
    with path.open("rb") as file:
        compressed = file.read(2) == b"\x1f\x8b"
    return (gzip.open if compressed else open)(path, "rt", encoding="utf-8-sig", errors="replace")


def read_init(path: Path) -> list[str]:
    """The beams and processes, set to take event weights as they come."""
    for lines in _blocks(path, "init"):
        beams = lines[0].split() if lines else []
        if len(beams) == 10 and beams[9].isdigit():
            return [" ".join([*beams[:8], "4", beams[9]]) + "\n", *lines[1 : 1 + int(beams[9])]]
    raise InputError(f"{path} has no readable <init> block. Give a Les Houches event file.")


def read_header(path: Path) -> Header:
    """From all that stands before the beams, for POWHEG writes a comment instead of a header."""
    with _lines(path) as lines:
        return Header.parse("".join(takewhile(lambda x: not re.match(r"\s*<init[\s>]", x), lines)))


def read_hard_events(path: Path) -> Iterator[HardEvent]:
    for number, lines in enumerate(_blocks(path, "event")):
        try:
            head = lines[0].split()
            size, weight = int(head[0]), float(head[2].upper().replace("D", "E"))
            if len(lines) <= size or any(len(line.split()) < 13 for line in lines[1 : size + 1]):
                raise ValueError("particles are missing")
        except (ValueError, IndexError) as error:
            raise InputError(
                f"{path}: event {number} is damaged ({error}). Generate or copy the file again."
            ) from error
        yield HardEvent(number, weight, lines[: size + 1])


def write_chunk(path: Path, slha: str, init: list[str], events: list[HardEvent]) -> None:
    """Each event's weight becomes its place in the chunk, from 1.

    Pythia may skip an event, and the weight is the one label that it carries through.
    """
    with path.open("w", encoding="utf-8") as file:
        file.write('<LesHouchesEvents version="1.0">\n')
        if slha:
            file.write(f"<header>\n<slha>\n{slha}</slha>\n</header>\n")
        file.writelines(["<init>\n", *init, "</init>\n"])
        for place, event in enumerate(events, start=1):
            head = event.lines[0].split()
            head[2] = str(place)
            file.writelines(["<event>\n", " ".join(head), "\n", *event.lines[1:], "</event>\n"])
        file.write("</LesHouchesEvents>\n")


def _blocks(path: Path, tag: str) -> Iterator[list[str]]:
    opening = re.compile(rf"\s*<{tag}[\s>]")
    block: list[str] | None = None
    with _lines(path) as lines:
        for line in lines:
            if block is None:
                block = [] if opening.match(line) else None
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
