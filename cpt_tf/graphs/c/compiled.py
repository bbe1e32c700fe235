"""Compile an export, and call it from Python."""

import ctypes
import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cpt_tf.events.columns import prediction_column
from cpt_tf.events.kinds import PADDING
from cpt_tf.graphs.c.interface import Interface, struct
from cpt_tf.support.errors import InputError


def compiler() -> list[str] | None:
    """`$CC`, or if that is not set, the first that is installed."""
    usual = [["cc"], ["gcc"], ["clang"]]
    options = [shlex.split(os.environ["CC"])] if "CC" in os.environ else usual
    return next((words for words in options if words and shutil.which(words[0])), None)


class Compiled:
    """Runs a batch as an event loop would."""

    def __init__(self, path: Path, interface: Interface, command: Sequence[str]) -> None:
        self.interface = interface
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            library = str(Path(folder, "model.so").absolute())
            arguments = [*command, "-shared", "-fPIC", str(path.absolute()), "-o", library, "-lm"]
            done = subprocess.run(arguments, capture_output=True, text=True, errors="replace")
            try:
                self.predict = ctypes.CDLL(library)[f"{interface.prefix}_predict_in"]
            except OSError as error:
                raise InputError(
                    f"{path.name} cannot be built and run with {command[0]} "
                    f"({done.stderr.strip()[:300] or error}). Set CC to GCC or Clang."
                ) from error

    def __call__(self, inputs: Mapping[str, np.ndarray], trim: bool = False) -> dict[str, Any]:
        """With `trim`, the padding at each event's end is not passed."""
        interface, (events, count) = self.interface, inputs["kind"].shape
        objects = np.zeros((events, count), struct(interface.of_object))
        for name in inputs.keys() & interface.of_object.keys():
            objects[name] = inputs[name]
        out = np.zeros(events, struct(interface.of_prediction))
        workspace = np.empty(interface.workspace_bytes(count), np.uint8)
        room = ctypes.c_void_p(workspace.ctypes.data), ctypes.c_size_t(len(workspace))
        whole = [
            map(np.ctypeslib.as_ctypes_type(field.dtype), inputs[name])
            for name, field in interface.of_event.items()
        ]
        is_passed = (inputs["kind"] != PADDING) | (not trim)
        counts = np.max(is_passed * np.arange(1, count + 1), 1, initial=0).tolist()
        for arguments in zip(_rows(objects), counts, *whole, _rows(out), strict=True):
            if status := self.predict(*arguments, *room):
                raise ValueError(f"{interface.prefix}_predict_in returned {status}.")
        columns = {k: out[k].astype(x.dtype) for k, x in interface.of_prediction.items()}
        return {
            name: x[:, :count] if prediction_column(name).per.has_objects else x
            for name, x in columns.items()
        }


def _rows(array: np.ndarray) -> list[ctypes.c_void_p]:
    first = array.ctypes.data
    return [ctypes.c_void_p(first + i * array.strides[0]) for i in range(len(array))]
