"""What an output was predicted from, by which a rerun knows it as finished."""

import hashlib
from dataclasses import replace
from pathlib import Path
from typing import Any

from cpt_tf import __version__
from cpt_tf.io.containers import open_file
from cpt_tf.io.containers.remote import Address, Place, RemoteError
from cpt_tf.io.layouts.layout import built_in_layouts, load_layout
from cpt_tf.io.reading.inputs import Location
from cpt_tf.prediction.job import PredictionJob
from cpt_tf.support.errors import InputError
from cpt_tf.support.stamps import file_digest


def task_digest(task: PredictionJob) -> str:
    """Of all that decides an output apart from its input. Files count by what they hold."""
    layout = task.options.layout
    layouts = built_in_layouts() if layout is None else load_layout(layout)
    options = replace(task.options, layout=None)
    choices = task.keep, task.cuts, task.variations, task.asked, task.truth
    return _digest(__version__, task.model_digest, choices, options, layouts)


def origin(task: str, location: Location) -> dict[str, Any]:
    """`task` is from `task_digest`."""
    path, tree = location
    content = None if isinstance(path, Address) else file_digest(path)
    return {"task": task, "tree": tree, "file": _identity(path), "sha256": content}


def is_finished(output: Path, task: str, location: Location) -> bool:
    """The input is read only if it is local, and has been moved or touched since."""
    path, tree = location
    try:
        with open_file(output) as file:
            stored = file.stamp.get("origin")
        if not isinstance(stored, dict) or (stored["task"], stored["tree"]) != (task, tree):
            return False
        if stored["file"] == _identity(path):
            return True
        return not isinstance(path, Address) and bool(stored["sha256"] == file_digest(path))
    except RemoteError:
        raise  # nothing says that the output is stale
    except InputError:
        return False


def _identity(path: Place) -> str:
    if isinstance(path, Address):
        with path.open() as file:
            return _digest(str(path), file.version)
    # Unlike the time of modification, the time of the last change cannot be copied.
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the name.") from error
    return _digest(path.resolve(), status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()
