"""The header: what a caller of the C code sees."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cpt_tf.events.kinds import Kind
from cpt_tf.events.selection import Selection
from cpt_tf.graphs.c.loops import indented, literal
from cpt_tf.graphs.c.workspace import WORD_BYTES, bytes_for
from cpt_tf.graphs.nodes import BOOL, FLOAT, INT
from cpt_tf.support.errors import InputError

FILE_STEM = re.compile(r"[A-Za-z][\w.-]*", re.ASCII)
TYPES = {"float32": "float", "int32": "int", "bool": "int", "int64": "long long"}
ENDLESS = 3e38  # stands in for an infinite cut
USUAL_OBJECTS = 8  # the header says how much workspace such an event needs
# The words of C and C++, and the macros that compilers and the usual headers define.
RESERVED = re.compile(
    """[^a-z]*|_.*|alignas|alignof|and|and_eq|asm|auto|bitand|bitor|bool|break|case|catch|char|
    char(8|16|32)_t|class|co_(await|return|yield)|compl|complex|concept|const|consteval|constexpr|
    constinit|continue|decltype|default|delete|do|double|else|enum|errno|explicit|export|extern|
    false|float|for|friend|goto|if|inline|int|linux|long|mutable|namespace|new|noexcept|not|not_eq|
    nullptr|operator|or|or_eq|private|protected|public|register|requires|restrict|return|short|
    signed|sizeof|static|static_assert|(const|dynamic|reinterpret|static)_cast|std(in|out|err)|
    struct|switch|template|this|thread_local|throw|true|try|typedef|typeid|typename|typeof|union|
    unix|unsigned|using|virtual|void|volatile|wchar_t|while|xor|xor_eq|[0-9].*|i386|
    math_errhandling|M_(E|LOG2E|LOG10E|LN2|LN10|PI|PI_[24]|[12]_PI|2_SQRTPI|SQRT2|SQRT1_2)[fl].*""",
    re.VERBOSE,
)
HEADER = """\
/* Top quarks from one event's objects. Written by cpt-tf export; do not edit. */
#ifndef TOPS_CPT_TF_H
#define TOPS_CPT_TF_H
#include <stddef.h>
#ifdef __cplusplus
extern "C" {{
#endif

#define TOPS_MAX_OBJECTS {limit}
/* What an event of n objects needs: {usual:,} kB for {few}, and {most:,} kB at the limit. */
#define TOPS_WORKSPACE_BYTES(n) ({workspace})

enum {{ {kinds} }};
enum {{ TOPS_OK, TOPS_TOO_MANY_OBJECTS, TOPS_BAD_ARGUMENT, TOPS_WORKSPACE_TOO_SMALL }};
{cuts}
/* GeV, rapidity and radians. Missing momentum has y = 0 and mass 0. Start from zeros, which in a
   further field mean "not known". */
typedef struct {{
@object
}} tops_object;

/* The columns of cpt-tf predict. Indices are places among the objects that were passed. */
typedef struct {{
@prediction
}} tops_prediction;

/* Returns TOPS_OK or an error. After an error, and for an event that is empty or has an object
   that is not a number, `valid` is 0 and the momenta are NaN. The workspace is on the stack.
   Any number of threads may call it at once. */
int tops_predict(const tops_object *objects, int count, {event}tops_prediction *out);

/* The same for a thread with a small stack. The workspace is yours, and one call's at a time. */
int tops_predict_in(const tops_object *objects, int count, {event}tops_prediction *out,
    void *workspace, size_t bytes);

#ifdef __cplusplus
}}
#endif
#endif
"""


class Field(NamedTuple):
    """A member of a C struct, or an argument."""

    name: str
    dtype: str
    shape: tuple[int, ...] = ()
    has_objects: bool = False  # on its first axis, which has room for the most


@dataclass(frozen=True)
class Interface:
    """The C function's arguments and result. Fields are listed by the names of their columns.

    Attributes:
        prefix: begins every name, in the place of `tops`.
        limit: the most objects in an event.
        areas: the lengths of the workspace's areas.
        object_fields: the members of `tops_object`.
        event_fields: the arguments that have one value for the whole event.
        prediction_fields: the members of `tops_prediction`.
    """

    prefix: str
    limit: int
    areas: Sequence[int]
    object_fields: dict[str, Field]
    event_fields: dict[str, Field]
    prediction_fields: dict[str, Field]

    @property
    def event_parameters(self) -> str:
        """The declarations of `event_fields`, each followed by a comma."""
        fields = self.event_fields.values()
        return "".join(f"{TYPES[field.dtype]} {field.name}, " for field in fields)

    def with_prefix(self, code: str) -> str:
        """Replace `tops` at the start of each name in our own code. Fields keep their names."""
        code = re.sub(r"(?<![\w.>])TOPS_", f"{self.prefix.upper()}_", code)
        return re.sub(r"(?<![\w.>])tops_", f"{self.prefix}_", code)

    def workspace_bytes(self, objects: int) -> int:
        return bytes_for(self.areas, objects)

    def header(self, selection: Selection | None) -> str:
        few = min(USUAL_OBJECTS, self.limit)
        text = HEADER.format(
            limit=self.limit,
            workspace=self._workspace_formula(),
            few=few,
            usual=math.ceil(self.workspace_bytes(few) / 1000),
            most=math.ceil(self.workspace_bytes(self.limit) / 1000),
            kinds=", ".join(f"TOPS_{kind.name} = {kind.value}" for kind in Kind),
            cuts=_cuts(selection),
            event=self.event_parameters,
        )
        # The members go in last, since a column's name may begin with `tops_` too.
        text = self.with_prefix(text)
        text = text.replace("@object", _members(self.object_fields.values()))
        return text.replace("@prediction", _members(self.prediction_fields.values()))

    def _workspace_formula(self) -> str:
        """`workspace_bytes(n)` in C."""
        terms = [str(self.workspace_bytes(0))]
        for power, length in enumerate(self.areas[1:], start=1):
            terms.append(str(WORD_BYTES * length) + " * (size_t)(n)" * power)
        return " + ".join(terms)


def prefix_of(path: Path) -> str:
    """What the names in a C file of this name begin with."""
    if path.suffix != ".c" or not FILE_STEM.fullmatch(path.stem):
        raise InputError(
            f"{path}: the C names begin with the file's, so start it with a letter, go on with "
            "letters, digits, _ and -, and end it with .c, as in tops.c."
        )
    return re.sub(r"\W", "_", path.stem)


def identifiers(names: Iterable[str]) -> dict[str, str]:
    """A field's name for each column. Whatever a user called it, it cannot be code."""
    columns: dict[str, str] = {}
    for column in names:
        field = re.sub(r"\W", "_", column, flags=re.ASCII)
        if RESERVED.fullmatch(field):
            field = f"column_{field}"
        other = columns.setdefault(field, column)
        if other != column:
            raise InputError(f"{other!r} and {column!r} are both {field} in C. Rename one.")
    return {column: field for field, column in columns.items()}


def struct_dtype(fields: dict[str, Field]) -> np.dtype:
    """A C struct as a NumPy type, whose members have the columns' names."""
    members = [
        (column, INT if field.dtype == BOOL else field.dtype, field.shape)
        for column, field in fields.items()
    ]
    return np.dtype(members, align=True)


def cut_lists(selection: Selection | None) -> tuple[str, str]:
    """The least pT and the largest |y| of each kind, as numbers with commas."""
    least_pt = np.zeros(len(Kind)) if selection is None else selection.thresholds
    largest_y = np.full(len(Kind), np.inf) if selection is None else selection.reaches.copy()
    largest_y[Kind.MET] = np.inf

    def listed(cuts: np.ndarray) -> str:
        return ", ".join(literal(min(cut, ENDLESS), FLOAT) for cut in cuts)

    return listed(least_pt), listed(largest_y)


def _members(fields: Iterable[Field]) -> str:
    lines = []
    for field in fields:
        axes = "".join(f"[{length}]" for length in field.shape)
        lines.append(f"{TYPES[field.dtype]} {field.name}{axes};")
    return indented(lines)


def _cuts(selection: Selection | None) -> str:
    least_pt, largest_y = cut_lists(selection)
    return (
        "\n/* The model's selection, as lists by kind: the least pT, and the largest |y|. */\n"
        f"#define TOPS_LEAST_PT {{{least_pt}}}\n#define TOPS_LARGEST_Y {{{largest_y}}}\n"
    )
