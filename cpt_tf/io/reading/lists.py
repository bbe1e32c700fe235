"""Text files that list inputs, one on each line."""

from collections.abc import Iterator
from contextlib import suppress

from cpt_tf.io.containers import container_of, read_head
from cpt_tf.io.containers.remote import PathOrAddress
from cpt_tf.support.errors import InputError
from cpt_tf.support.yaml_files import decode_text

SUFFIXES = (".txt", ".list", ".lst")
# Room for a hundred thousand long addresses.
MAX_BYTES = 30_000_000


def is_list(path: PathOrAddress) -> bool:
    return path.suffix.lower() in SUFFIXES and container_of(read_head(path)) is None


def listed(path: PathOrAddress) -> Iterator[tuple[int, str]]:
    """Each name with the number of its line. Blank lines and comments are passed over."""
    for number, line in enumerate(_text_of(path).splitlines(), start=1):
        name = line.strip()
        if name and not name.startswith("#"):
            yield number, _without_quotes(name)


def _text_of(path: PathOrAddress) -> str:
    data = read_head(path, MAX_BYTES + 1)
    with suppress(UnicodeError):
        text = decode_text(data)
        if "\0" not in text and len(data) <= MAX_BYTES:
            return text
    raise InputError(f"{path} is not a list of files. Save one name on each line, as UTF-8.")


def _without_quotes(name: str) -> str:
    for quote in "\"'":
        if name.startswith(quote) and name.endswith(quote):
            return name[1:-1]
    return name
