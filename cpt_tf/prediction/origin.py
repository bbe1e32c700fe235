"""Record what an output was predicted from, so that a rerun can tell that it is finished."""

import hashlib
from dataclasses import replace
from pathlib import Path

from cpt_tf import __version__
from cpt_tf.io.containers import open_file
from cpt_tf.io.containers.remote import Address, PathOrAddress, RemoteError
from cpt_tf.io.layouts.layout import built_in_layouts, load_layout
from cpt_tf.io.reading.inputs import Location
from cpt_tf.prediction.job import PredictionJob
from cpt_tf.support.errors import InputError
from cpt_tf.support.stamps import file_digest


def job_digest(job: PredictionJob) -> str:
    """A digest of all that decides an output, apart from its input.

    The model and the layout count by their contents, and not by their names.
    """
    layout = job.options.layout
    layouts = built_in_layouts() if layout is None else load_layout(layout)
    options = replace(job.options, layout=None)
    choices = (job.keep, job.cuts, job.variations, job.predict_options, job.truth)
    return _digest(__version__, job.model_digest, choices, options, layouts)


def origin_of(digest: str, location: Location) -> dict[str, str | None]:
    """The `origin` in an output's stamp. `digest` is from `job_digest`."""
    path, tree = location
    contents = None if isinstance(path, Address) else file_digest(path)
    return {"task": digest, "tree": tree, "file": _identity(path), "sha256": contents}


def is_finished(output: Path, digest: str, location: Location) -> bool:
    """Whether the output was predicted by the job with this digest, from the input as it is now.

    The input is read only if it is local, and has been moved or touched since.
    """
    path, tree = location
    try:
        with open_file(output) as file:
            origin = file.stamp.get("origin")
        if not isinstance(origin, dict) or origin["task"] != digest or origin["tree"] != tree:
            return False
        if origin["file"] == _identity(path):
            return True
        if isinstance(path, Address):
            return False
        return bool(origin["sha256"] == file_digest(path))
    except RemoteError:
        raise  # nothing says that the output is stale
    except InputError:
        return False


def _identity(path: PathOrAddress) -> str:
    """A digest that changes if the file does, and for which the file need not be read."""
    if isinstance(path, Address):
        with path.open() as file:
            return _digest(str(path), file.version)
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the name.") from error
    # Unlike the time of modification, the time of the last change cannot be copied.
    return _digest(path.resolve(), status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()
