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
from cpt_tf.graphs.c.interface import TYPES, Interface, struct_dtype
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
    """The C compiler's command, or None if it is not installed. `$CC` chooses it, if it is set."""
    if "CC" not in os.environ:
        return next(([name] for name in ("cc", "gcc", "clang") if shutil.which(name)), None)
    try:
        words = shlex.split(os.environ["CC"])
    except ValueError as error:
        raise InputError(f"CC is not a command ({error}). Set it to GCC or Clang.") from error
    return words if words and shutil.which(words[0]) else None


class Compiled:
    """An exported C file, compiled and loaded. Calling it runs a batch as an event loop would.

    Args:
        path: of the C file, with its header beside it.
        command: the compiler and its flags.
    """

    def __init__(self, path: Path, interface: Interface, command: Sequence[str]) -> None:
        self.interface = interface
        fields = interface.event_fields.values()
        loop = LOOP.format(
            parameters="".join(f"const {TYPES[field.dtype]} *{field.name}, " for field in fields),
            arguments="".join(f"{field.name}[i], " for field in fields),
        )
        function = interface.with_prefix("tops_events")
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            source = Path(folder, "events.c")
            source.write_text(f'#include "../{path.name}"\n{interface.with_prefix(loop)}')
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
        """Predict the columns of a batch.

        Args:
            inputs: each is `[events, objects]` or `[events]`. A missing object input is 0.
            trim: leave out the padding at each event's end, which is quicker.
        """
        interface = self.interface
        events, width = inputs["kind"].shape
        objects = np.zeros((events, width), struct_dtype(interface.object_fields))
        for name in inputs.keys() & interface.object_fields.keys():
            objects[name] = inputs[name]
        counts = _unpadded_counts(inputs["kind"]) if trim else np.full(events, width, np.intc)
        event_inputs = [
            np.ascontiguousarray(inputs[name], field.dtype)
            for name, field in interface.event_fields.items()
        ]
        predictions = np.zeros(events, struct_dtype(interface.prediction_fields))
        next_event = ctypes.c_long(0)

        def run_events() -> int:
            workspace = np.empty(interface.workspace_bytes(width), np.uint8)
            arrays = [objects, counts, *event_inputs, predictions, workspace]
            return self._loop(
                ctypes.byref(next_event),
                ctypes.c_long(events),
                ctypes.c_long(width),
                *(ctypes.c_void_p(array.ctypes.data) for array in arrays),
                ctypes.c_size_t(workspace.size),
            )

        with ThreadPoolExecutor(threads) as pool:
            other_threads = [pool.submit(run_events) for _ in range(min(threads, events) - 1)]
            status = max([run_events(), *(thread.result() for thread in other_threads)])
        if status:
            raise ValueError(f"{interface.prefix}_predict_in returned {status}.")
        columns = {}
        for name, field in interface.prediction_fields.items():
            values = predictions[name][:, :width] if field.has_objects else predictions[name]
            columns[name] = values.astype(field.dtype, copy=False)
        return columns


def _unpadded_counts(kind: np.ndarray) -> np.ndarray:
    """Each event's number of objects, up to its last one that is not padding."""
    positions = np.arange(1, kind.shape[1] + 1)
    return np.max((kind != PADDING) * positions, axis=1, initial=0).astype(np.intc)
