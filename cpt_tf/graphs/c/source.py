"""A program as the text of a C file."""

from collections.abc import Iterator, Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cpt_tf.events.kinds import PADDING
from cpt_tf.events.selection import Selection
from cpt_tf.graphs.c.interface import Field, Interface, identifiers, prefix_of
from cpt_tf.graphs.c.loops import indented, literal, loop_heads
from cpt_tf.graphs.c.lowering import Argument, Call, Lowering
from cpt_tf.graphs.c.views import TYPES, Buffer, View, dense_view, size_in_c
from cpt_tf.graphs.c.workspace import CACHE_LINE_BYTES, Workspace, bytes_for, plan
from cpt_tf.graphs.nodes import FLOAT, INT, LONG, Node
from cpt_tf.graphs.sizes import OBJECTS, Size, Unsupported, value_of
from cpt_tf.graphs.tracing import Program

# The default limit on objects is the first of these whose workspace fits `STACK_BYTES`.
LIMITS = (64, 48, 32, 24, 16)
STACK_BYTES = 2 * 2**20  # half of a 4 MiB stack, such as TBB's
# Compilers take far longer over one long function than over several short ones.
CALLS_IN_A_PART = 50
NUMBERS_IN_A_LINE = 8
# An integer all of whose bytes are this is -1.
MINUS_ONE_BYTE = 255
ENTRY = """
int tops_predict_in(const tops_object *objects, int count, {parameters}tops_prediction *out,
    void *workspace, size_t bytes) {{
  int status = TOPS_OK;
  if (!out) return TOPS_BAD_ARGUMENT;
  if (count < 0 || (count && !objects) || !workspace) status = TOPS_BAD_ARGUMENT;
  else if (count > TOPS_MAX_OBJECTS) status = TOPS_TOO_MANY_OBJECTS;
  else if (bytes < TOPS_WORKSPACE_BYTES(count)) status = TOPS_WORKSPACE_TOO_SMALL;
  if (status) {{
    tops_predict(NULL, 0, {arguments}out);
    return status;
  }}
  const long n = count ? count : 1; /* no objects become one of padding */
  float *w[{areas}];
  w[0] = (float *)((char *)workspace + (0 - (uintptr_t)workspace) % {alignment});
{body}
  return TOPS_OK;
}}

int tops_predict(const tops_object *objects, int count, {parameters}tops_prediction *out) {{
  const size_t bytes = TOPS_WORKSPACE_BYTES(count < 0 || count > TOPS_MAX_OBJECTS ? 0 : count);
  void *workspace = __builtin_alloca(bytes);
  return tops_predict_in(objects, count, {arguments}out, workspace, bytes);
}}
#pragma GCC diagnostic pop
"""


class Source(NamedTuple):
    """The text of the C file, and the interface from which its header is written."""

    code: str
    interface: Interface

    def write(self, path: Path, selection: Selection | None = None) -> None:
        """Write the C file, and the header beside it, which states the model's selection."""
        path.write_text(self.code)
        path.with_suffix(".h").write_text(self.interface.header(selection))


def generate(program: Program, path: Path, limit: int | None = None) -> Source:
    """Turn a program into C.

    Args:
        program: translated for one event.
        path: of the C file. It gives the names of the header and of the functions.
        limit: the most objects in an event. By default, as many as fit a usual stack.
    """
    inputs = {node: dense_view(node.shape, node.dtype) for node in program.inputs.values()}
    lowered = Lowering(inputs, _output_views(program))
    buffers_of_steps = [[view.buffer for view in inputs.values()]]
    for call in lowered.calls:
        buffers_of_steps.append([x.buffer for x in call.arguments if isinstance(x, View)])
    workspace = plan(buffers_of_steps)
    interface = _interface(program, prefix_of(path), limit or _default_limit(workspace), workspace)

    parts = _in_groups([_statement(call, workspace) for call in lowered.calls], CALLS_IN_A_PART)
    body = list(_first_steps(program, interface, inputs, workspace))
    body += [f"tops_part{index}(n, w, out);" for index in range(len(parts))]

    pieces = [resources.files(__package__).joinpath("kernels.h").read_text()]
    pieces += [_table(buffer, values) for buffer, values in lowered.tables.items()]
    pieces += [f"TOPS_KERNEL tops_{name}{text}" for text, name in lowered.loops.items()]
    pieces += [_part(index, statements) for index, statements in enumerate(parts)]
    pieces.append(
        ENTRY.format(
            parameters=interface.event_parameters,
            arguments="".join(f"{field.name}, " for field in interface.event_fields.values()),
            areas=len(workspace.areas),
            alignment=CACHE_LINE_BYTES,
            body=indented(body),
        )
    )
    opening = f'/* Written by cpt-tf export; do not edit. */\n#include "{path.stem}.h"\n\n'
    return Source(opening + interface.with_prefix("\n".join(pieces)), interface)


def _output_views(program: Program) -> list[tuple[Node, View]]:
    """Each output is written straight into its field of the caller's struct."""
    field_names = identifiers(program.outputs)
    views = []
    for column, node in program.outputs.items():
        address = f"({TYPES[node.dtype]} *)&out->{field_names[column]}"
        views.append((node, dense_view(node.shape, node.dtype, address)))
    return views


def _default_limit(workspace: Workspace) -> int:
    for limit in LIMITS:
        if bytes_for(workspace.areas, limit) <= STACK_BYTES:
            return limit
    return LIMITS[-1]


def _interface(program: Program, prefix: str, limit: int, workspace: Workspace) -> Interface:
    object_fields = {}
    event_fields = {}
    for column, name in identifiers(program.inputs).items():
        node = program.inputs[column]
        if node.rank == 1:
            event_fields[column] = Field(name, node.dtype)
        else:
            object_fields[column] = Field(name, node.dtype)
    prediction_fields = {}
    for column, name in identifiers(program.outputs).items():
        node = program.outputs[column]
        # The first axis is the one event's, and only the second may vary.
        if node.shape[:1] != (1,) or any(isinstance(length, Size) for length in node.shape[2:]):
            raise Unsupported(f"the shape of the column {column!r}")
        shape = tuple(value_of(length, objects=limit) for length in node.shape[1:])
        has_objects = node.shape[1:2] == (OBJECTS,)
        prediction_fields[column] = Field(name, node.dtype, shape, has_objects)
    return Interface(prefix, limit, workspace.areas, object_fields, event_fields, prediction_fields)


def _first_steps(
    program: Program, interface: Interface, inputs: Mapping[Node, View], workspace: Workspace
) -> Iterator[str]:
    """Lay out the workspace, copy the inputs into it, and blank what lies beyond the objects."""
    for area, length in enumerate(workspace.areas[:-1]):
        yield f"w[{area + 1}] = {_in_area(area, length)};"
    for column, node in program.inputs.items():
        pointer = _pointer(inputs[node], workspace)
        if column in interface.event_fields:
            yield f"*({pointer}) = {interface.event_fields[column].name};"
        else:
            value = f"count ? objects[i].{interface.object_fields[column].name} : {PADDING}"
            yield f"for (long i = 0; i < n; i++) ({pointer})[i] = {value};"
    for column, field in interface.prediction_fields.items():
        if isinstance(program.outputs[column].size, Size):
            byte = MINUS_ONE_BYTE if field.dtype in (INT, LONG) else 0
            yield f"memset(out->{field.name}, {byte}, sizeof out->{field.name});"


def _statement(call: Call, workspace: Workspace) -> str:
    def in_c(argument: Argument) -> str:
        if isinstance(argument, str):
            return argument
        if not isinstance(argument, View):
            return size_in_c(argument)
        pointer = _pointer(argument, workspace)
        if call.repeats:
            for depth, step in enumerate(argument.strides):
                if step != 0:
                    pointer += f" + i{depth} * {size_in_c(step)}"
        return pointer

    arguments = ", ".join(in_c(argument) for argument in call.arguments)
    return " ".join([*loop_heads(call.repeats), f"tops_{call.function}({arguments});"])


def _pointer(view: View, workspace: Workspace) -> str:
    """To the view's first element."""
    pointer = view.buffer.address
    if pointer is None:
        area, offset = workspace.locations[view.buffer]
        pointer = _in_area(area, offset) if offset else f"w[{area}]"
        if view.buffer.dtype != FLOAT:
            pointer = f"({TYPES[view.buffer.dtype]} *)({pointer})"
    return pointer if view.offset == 0 else f"{pointer} + {size_in_c(view.offset)}"


def _in_area(area: int, offset: int) -> str:
    """A pointer into an area of the workspace, whose unit is n to the power `area`."""
    return f"w[{area}] + {offset}" + " * n" * area


def _part(index: int, statements: Sequence[str]) -> str:
    head = f"TOPS_KERNEL tops_part{index}(long n, float *const *w, tops_prediction *out)"
    return f"{head} {{\n{indented(statements)}\n}}\n"


def _table(buffer: Buffer, values: np.ndarray) -> str:
    numbers = [literal(value, buffer.dtype) for value in values.ravel().tolist()]
    lines = ",\n".join(",".join(line) for line in _in_groups(numbers, NUMBERS_IN_A_LINE))
    head = f"static const {TYPES[buffer.dtype]} {buffer.address}[] __attribute__((aligned(32)))"
    return f"{head} = {{\n{lines}}};\n"


def _in_groups(lines: list[str], size: int) -> list[list[str]]:
    return [lines[start : start + size] for start in range(0, len(lines), size)]
