"""A program as the text of a C file."""

from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cpt_tf.events.kinds import PADDING
from cpt_tf.events.selection import Selection
from cpt_tf.graphs.c.interface import Field, Interface, identifiers, prefix_of
from cpt_tf.graphs.c.loops import literal
from cpt_tf.graphs.c.lowering import Call, Lowering
from cpt_tf.graphs.c.views import TYPES, Buffer, View, dense_strides, spelt
from cpt_tf.graphs.c.workspace import Workspace, bytes_for, plan
from cpt_tf.graphs.sizes import OBJECTS, Size, Unsupported, value_of
from cpt_tf.graphs.tracing import Program

# The default limit is the first of these whose workspace leaves half of a 4 MiB stack, as TBB's.
LIMITS, STACK_BYTES = (64, 48, 32, 24, 16), 2 << 20
# Compilers take far longer over one long function than over several short ones.
CALLS_IN_A_PART = 50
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
  w[0] = (float *)((char *)workspace + (0 - (uintptr_t)workspace) % 64);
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
    code: str
    interface: Interface

    def write(self, path: Path, selection: Selection | None = None) -> None:
        path.write_text(self.code)
        path.with_suffix(".h").write_text(self.interface.header(selection))


def generate(program: Program, path: Path, limit: int | None = None) -> Source:
    """For a program of one event. `path` gives the names of the header and of the functions."""
    inputs = {
        node: View(Buffer(node.dtype, node.size), 0, dense_strides(node.shape))
        for node in program.inputs.values()
    }
    fields = identifiers(program.outputs)
    targets = {}
    for name, node in program.outputs.items():
        address = f"({TYPES[node.dtype]} *)&out->{fields[name]}"
        targets[name] = View(Buffer(node.dtype, node.size, address), 0, dense_strides(node.shape))
    lowered = Lowering(inputs, [(program.outputs[name], view) for name, view in targets.items()])
    touched = [[x.buffer for x in call.arguments if isinstance(x, View)] for call in lowered.calls]
    workspace = plan([[view.buffer for view in inputs.values()], *touched])
    interface = _interface(program, prefix_of(path), limit, workspace)

    lines = [_spelt_call(call, workspace) for call in lowered.calls]
    parts = [lines[i : i + CALLS_IN_A_PART] for i in range(0, len(lines), CALLS_IN_A_PART)]
    body = [
        *_first_steps(program, interface, inputs, workspace),
        *(f"tops_part{i}(n, w, out);" for i in range(len(parts))),
    ]
    pieces = [
        resources.files(__package__).joinpath("kernels.h").read_text(),
        *(_table(buffer, values) for buffer, values in lowered.tables.items()),
        *(f"TOPS_KERNEL tops_{name}{text}" for text, name in lowered.loops.items()),
        *(
            f"TOPS_KERNEL tops_part{i}(long n, float *const *w, tops_prediction *out) {{\n"
            f"{_indented(part)}\n}}\n"
            for i, part in enumerate(parts)
        ),
        ENTRY.format(
            parameters=interface.event_parameters,
            arguments="".join(f"{x.name}, " for x in interface.of_event.values()),
            areas=len(workspace.areas),
            body=_indented(body),
        ),
    ]
    opening = f'/* Written by cpt-tf export; do not edit. */\n#include "{path.stem}.h"\n\n'
    return Source(opening + interface.named("\n".join(pieces)), interface)


def _interface(program: Program, prefix: str, limit: int | None, workspace: Workspace) -> Interface:
    fitting = (n for n in LIMITS if bytes_for(workspace.areas, n) <= STACK_BYTES)
    limit = limit or next(fitting, LIMITS[-1])
    inputs = {k: Field(x, program.inputs[k].dtype) for k, x in identifiers(program.inputs).items()}
    of_event = {k: x for k, x in inputs.items() if len(program.inputs[k].shape) == 1}
    of_prediction = {}
    for name, plain in identifiers(program.outputs).items():
        node = program.outputs[name]
        if node.shape[:1] != (1,) or any(isinstance(length, Size) for length in node.shape[2:]):
            raise Unsupported(f"the shape of the column {name!r}")
        shape = tuple(value_of(length, limit) for length in node.shape[1:])
        of_prediction[name] = Field(plain, node.dtype, shape, node.shape[1:2] == (OBJECTS,))
    of_object = {k: x for k, x in inputs.items() if k not in of_event}
    return Interface(prefix, limit, workspace.areas, of_object, of_event, of_prediction)


def _first_steps(
    program: Program, interface: Interface, inputs: dict[Any, View], workspace: Workspace
) -> Iterator[str]:
    """Lay out the workspace, copy the inputs into it, and blank what lies beyond the objects."""
    for area, length in enumerate(workspace.areas[:-1]):
        yield f"w[{area + 1}] = w[{area}] + {length}{' * n' * area};"
    for name, node in program.inputs.items():
        pointer = _pointer(inputs[node], workspace)
        if name in interface.of_event:
            yield f"*({pointer}) = {interface.of_event[name].name};"
        else:
            value = f"count ? objects[i].{interface.of_object[name].name} : {PADDING}"
            yield f"for (long i = 0; i < n; i++) ({pointer})[i] = {value};"
    for name, field in interface.of_prediction.items():
        if isinstance(program.outputs[name].size, Size):
            byte = 255 if field.dtype.startswith("int") else 0
            yield f"memset(out->{field.name}, {byte}, sizeof out->{field.name});"


def _spelt_call(call: Call, workspace: Workspace) -> str:
    def argument(x: Any) -> str:
        if not isinstance(x, View):
            return spelt(x)
        steps = x.strides if call.repeats else ()
        moves = (f" + i{i} * {spelt(step)}" for i, step in enumerate(steps) if step != 0)
        return _pointer(x, workspace) + "".join(moves)

    loops = (f"for (long i{i} = 0; i{i} < {spelt(n)}; i{i}++) " for i, n in enumerate(call.repeats))
    return f"{''.join(loops)}tops_{call.function}({', '.join(map(argument, call.arguments))});"


def _pointer(view: View, workspace: Workspace) -> str:
    text = view.buffer.address
    if text is None:
        area, place = workspace.places[view.buffer]
        text = f"w[{area}] + {place}{' * n' * area}" if place else f"w[{area}]"
        if view.buffer.dtype != "float32":
            text = f"({TYPES[view.buffer.dtype]} *)({text})"
    return text if view.offset == 0 else f"{text} + {spelt(view.offset)}"


def _table(buffer: Buffer, values: np.ndarray) -> str:
    numbers = [literal(x, buffer.dtype) for x in values.ravel().tolist()]
    rows = ",\n".join(",".join(numbers[i : i + 8]) for i in range(0, len(numbers), 8))
    kind = f"static const {TYPES[buffer.dtype]} {buffer.address}[] __attribute__((aligned(32)))"
    return f"{kind} = {{\n{rows}}};\n"


def _indented(lines: list[str]) -> str:
    return "\n".join(f"  {line}" for line in lines)
