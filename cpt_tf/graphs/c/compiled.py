"""Compile an export, and call it from Python."""

import ctypes
import os
import shlex
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from cpt_tf.events.kinds import PADDING
from cpt_tf.graphs.c.building import BuildError, build
from cpt_tf.graphs.c.interface import TYPES, Interface, struct
from cpt_tf.support.errors import InputError

# The event loop is in C too, so that threads never wait for Python's lock. Each takes the next
# event that is free, and so all finish together.
LOOP = """
#ifdef __cplusplus
extern "C"
#endif
int tops_events(long *next, long events, long width, const tops_object *objects, const int *counts,
    {parameters}tops_prediction *out, void *workspace, size_t bytes) {{
  int status = TOPS_OK;
  for (long i; !status && (i = __atomic_fetch_add(next, 1, __ATOMIC_RELAXED)) < events;)
    status = tops_predict_in(objects + i * width, counts[i], {arguments}out + i, workspace, bytes);
  return status;
}}
"""


def compiler() -> list[str] | None:
    """`$CC`, or if that is not set, the first that is installed."""
    if "CC" not in os.environ:
        return next(([name] for name in ("cc", "gcc", "clang") if shutil.which(name)), None)
    try:
        words = shlex.split(os.environ["CC"])
    except ValueError as error:
        raise InputError(f"CC is not a command ({error}). Set it to GCC or Clang.") from error
    return words if words and shutil.which(words[0]) else None


class Compiled:
    """Runs a batch as an event loop would."""

    def __init__(self, path: Path, interface: Interface, command: Sequence[str]) -> None:
        self.interface = interface
        fields = interface.of_event.values()
        loop = LOOP.format(
            parameters="".join(f"const {TYPES[x.dtype]} *{x.name}, " for x in fields),
            arguments="".join(f"{x.name}[i], " for x in fields),
        )
        function = interface.named("tops_events")
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            source = Path(folder, "events.c")
            source.write_text(f'#include "../{path.name}"\n{interface.named(loop)}')
            try:
                self._loop = build(command, source, function)[function]
            except BuildError as error:
                raise InputError(
                    f"{path.name} cannot be built and run with {command[0]} ({error}). "
                    "Set CC to GCC or Clang."
                ) from error

    def __call__(
        self, inputs: Mapping[str, np.ndarray], *, trim: bool = False, threads: int = 1
    ) -> dict[str, np.ndarray]:
        """With `trim`, the padding at each event's end is not passed."""
        interface = self.interface
        events, width = inputs["kind"].shape
        objects = np.zeros((events, width), struct(interface.of_object))
        for name in inputs.keys() & interface.of_object.keys():
            objects[name] = inputs[name]
        is_passed = (inputs["kind"] != PADDING) | (not trim)
        counts = np.max(is_passed * np.arange(1, width + 1), 1, initial=0).astype(np.intc)
        per_event = [
            np.ascontiguousarray(inputs[name], field.dtype)
            for name, field in interface.of_event.items()
        ]
        out = np.zeros(events, struct(interface.of_prediction))
        next_event = ctypes.c_long(0)

        def work() -> int:
            workspace = np.empty(interface.workspace_bytes(width), np.uint8)
            arrays = objects, counts, *per_event, out, workspace
            return self._loop(
                ctypes.byref(next_event),
                ctypes.c_long(events),
                ctypes.c_long(width),
                *(ctypes.c_void_p(array.ctypes.data) for array in arrays),
                ctypes.c_size_t(workspace.size),
            )

        with ThreadPoolExecutor(threads) as pool:
            others = [pool.submit(work) for _ in range(min(threads, events) - 1)]
            status = max([work(), *(other.result() for other in others)])
        if status:
            raise ValueError(f"{interface.prefix}_predict_in returned {status}.")
        columns = {}
        for name, field in interface.of_prediction.items():
            values = out[name][:, :width] if field.has_objects else out[name]
            columns[name] = values.astype(field.dtype, copy=False)
        return columns
