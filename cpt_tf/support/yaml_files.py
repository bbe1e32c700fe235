"""YAML files as people save them. Nothing in them is run, and none can exhaust the machine."""

import codecs
import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, cast

import yaml

from cpt_tf.support.atomic import PathLike
from cpt_tf.support.errors import InputError, first_line
from cpt_tf.support.schema import NO_BREAK_SPACE, check_version

FORMAT_VERSION = 1
# Each is many times what the largest built-in layout needs. Values count with aliases written out.
MAX_BYTES = 100_000
MAX_DEPTH = 20
MAX_VALUES = 10_000
# A long text counts as one more value for each so many characters.
CHARACTERS_PER_VALUE = 100
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# YAML takes a no-break space for a letter. That is harmless in a text, but not beside punctuation.
_MISPLACED_SPACE = re.compile(rf"(^|[\s:,\-\[{{]){NO_BREAK_SPACE}|{NO_BREAK_SPACE}($|[\s:,#\]}}])")
_TAG = "tag:yaml.org,2002:"
_NOT_FOR_KEYS = (_TAG + "bool", _TAG + "null", _TAG + "timestamp")
_QUOTES_AND_COMMENTS = re.compile(r""""[^"]*"|'[^']*'|(^|[ \t])#.*""")


class _Extent(NamedTuple):
    """The size of a node, with its aliases written out."""

    values: int
    depth: int


class _Loader(yaml.SafeLoader):
    """Reads YAML as people mean it, and within the limits above.

    `1e-3` is a number, the key `on` is text, and a key may not be given twice.
    """

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self.depth = 0
        self.extents: dict[yaml.Node, _Extent] = {}  # of the finished nodes

    def compose_node(self, parent: yaml.Node | None, index: Any) -> yaml.Node:
        line = f"line {self.peek_event().start_mark.line + 1}"
        is_alias = self.check_event(yaml.AliasEvent)
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise InputError(f"{line} is nested more than {MAX_DEPTH} deep. Flatten it.")
        node = cast(yaml.Node, super().compose_node(parent, index))
        self.depth -= 1
        if not is_alias:
            is_key = isinstance(parent, yaml.MappingNode) and index is None
            if is_key and node.tag in _NOT_FOR_KEYS:
                node.tag = _TAG + "str"
            self.extents[node] = self._extent(node)
        if node not in self.extents:
            raise InputError(f"{line} has an alias of what holds it. Write the value out.")
        extent = self.extents[node]
        if extent.values > MAX_VALUES or extent.depth > MAX_DEPTH:
            raise InputError(
                f"{line} grows to over {MAX_VALUES:,} values or {MAX_DEPTH} levels once its "
                "aliases are written out. Use fewer of them."
            )
        return node

    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        try:
            return super().construct_object(node, deep)
        except InputError:
            raise
        except (ValueError, ArithmeticError, LookupError, AttributeError) as error:
            raise InputError(
                f"line {node.start_mark.line + 1}: {node.value!s:.40} is not the date or number "
                "that YAML takes it for. If it is text, put it in quotes."
            ) from error

    def _extent(self, node: yaml.Node) -> _Extent:
        if isinstance(node, yaml.ScalarNode):
            return _Extent(values=1 + len(node.value) // CHARACTERS_PER_VALUE, depth=1)
        children = node.value
        if isinstance(node, yaml.MappingNode):
            _check_distinct_keys(node)
            children = [child for pair in node.value for child in pair]
        extents = [self.extents[child] for child in children]
        return _Extent(
            values=1 + sum(extent.values for extent in extents),
            depth=1 + max((extent.depth for extent in extents), default=0),
        )


def _check_distinct_keys(node: yaml.MappingNode) -> None:
    keys = Counter(key.value for key, _ in node.value if isinstance(key, yaml.ScalarNode))
    for key, count in keys.items():
        if count > 1:
            problem = f"'{key:.80}' is given twice"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=node.start_mark)


_Loader.add_implicit_resolver(
    _TAG + "float", re.compile(r"^[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"), "-+.0123456789"
)


def read_yaml(path: PathLike) -> dict[str, Any]:
    """Read a file's settings, without its `format_version`, which is checked."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise InputError(f"it has over {MAX_BYTES:,} bytes. Give a YAML file of settings.")
        content = parse_yaml(decode_text(data))
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the name.") from error
    except UnicodeError as error:
        raise InputError(f"{path} is not text in a known encoding. Save it as UTF-8.") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    if not isinstance(content, dict):
        raise InputError(f"{path} holds no settings. Write them as 'name: value' lines.")
    check_version(path, content.pop("format_version", FORMAT_VERSION), FORMAT_VERSION)
    return content


def parse_yaml(text: str) -> Any:
    """Parse any YAML value. An error names the line, and leaves the file's name to the caller."""
    for number, line in enumerate(text.splitlines(), start=1):
        if _MISPLACED_SPACE.search(_QUOTES_AND_COMMENTS.sub("x", line)):
            raise InputError(
                f"line {number} has a no-break space, as text copied from a web page may. "
                "Replace it with a plain space."
            )
    try:
        return yaml.load(text, _Loader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", None) or first_line(error)
        where = f"line {mark.line + 1}" if mark else "this"
        raise InputError(
            f"{where} is not valid YAML ({problem:.200}). "
            "Indent with spaces, and write 'name: value'."
        ) from error


def to_yaml(settings: Mapping[str, Any]) -> str:
    """Return the text of a file with these settings, headed by its `format_version`."""
    return yaml.safe_dump({"format_version": FORMAT_VERSION, **settings}, sort_keys=False)


def decode_text(data: bytes) -> str:
    """Decode a text file, in whichever encoding an editor has saved it."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding)
    if b"\0" in data[:2]:  # UTF-16 without its mark
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Settings are ASCII, so another code page would alter only a name or a comment.
        return data.decode("cp1252", errors="replace")
