"""Text files that list inputs, one on each line."""

from collections.abc import Iterator

from cpt_tf.io.containers import container_of, read_head
from cpt_tf.io.containers.remote import Place
from cpt_tf.support.errors import InputError
from cpt_tf.support.yaml_files import decode_text

SUFFIXES = (".txt", ".list", ".lst")
# Room for a hundred thousand long addresses.
MAX_BYTES = 30_000_000


def is_list(path: Place) -> bool:
    return path.suffix.lower() in SUFFIXES and container_of(read_head(path)) is None


def listed(path: Place) -> Iterator[tuple[int, str]]:
    """Each name with the number of its line. Blank lines and comments are passed over."""
    data = read_head(path, MAX_BYTES + 1)
    try:
        text = decode_text(data)
    except UnicodeError:
        text = "\0"
    if "\0" in text or len(data) > MAX_BYTES:
        raise InputError(f"{path} is not a list of files. Save one name on each line, as UTF-8.")
    for number, line in enumerate(text.splitlines(), 1):
        if (name := line.strip()) and not name.startswith("#"):
            is_quoted = name[0] == name[-1] and name[0] in "\"'"
            yield number, name[1:-1] if is_quoted else name
