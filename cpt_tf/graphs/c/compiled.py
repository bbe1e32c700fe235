"""Compile an export, and call it from Python."""

import ctypes
import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from cpt_tf.events.columns import prediction_column
from cpt_tf.graphs.c.interface import Interface, struct
from cpt_tf.support.errors import InputError


def compiler() -> list[str] | None:
    """`$CC`, or else the first that is installed."""
    options = [shlex.split(os.environ.get("CC", "")), ["cc"], ["gcc"], ["clang"]]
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

    def __call__(self, inputs: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        interface, (events, count) = self.interface, inputs["kind"].shape
        objects = np.zeros((events, count), struct(interface.of_object))
        for name in inputs.keys() - interface.of_event.keys():
            objects[name] = inputs[name]
        out = np.zeros(events, struct(interface.of_prediction))
        workspace = np.empty(interface.workspace_bytes(count), np.uint8)
        room = workspace.ctypes, ctypes.c_size_t(len(workspace))
        for i in range(events):
            whole = [
                np.ctypeslib.as_ctypes_type(field.dtype)(inputs[name][i])
                for name, field in interface.of_event.items()
            ]
            if status := self.predict(objects[i].ctypes, count, *whole, out[i:].ctypes, *room):
                raise ValueError(f"{interface.prefix}_predict_in returned {status}.")
        columns = {k: out[k].astype(x.dtype) for k, x in interface.of_prediction.items()}
        return {
            name: x[:, :count] if prediction_column(name).per.has_objects else x
            for name, x in columns.items()
        }
