"""Write a model as a C file and its header, and load them again through a compiler."""

from functools import lru_cache
from pathlib import Path
from typing import Any

from cpt_tf.deploy.signature import Arrays, Run, Serving
from cpt_tf.graphs.c.compiled import Compiled, compiler
from cpt_tf.graphs.c.source import Source, generate
from cpt_tf.graphs.sizes import Unsupported
from cpt_tf.support.errors import InputError


def write_c(serving: Serving, path: Path, example: Arrays) -> dict[str, Any]:
    """Write both files, and return what the JSON file should say about them."""
    source = _source(serving, path)
    source.write(path, serving.selection)
    interface = source.interface
    return {
        "max_objects": interface.limit,
        "function": f"{interface.prefix}_predict",
        "stack_bytes": interface.workspace_bytes(interface.limit),
        "fields": {name: field.name for name, field in interface.prediction_fields.items()},
    }


def load_c(serving: Serving, path: Path) -> Run | None:
    """Compile and load the written files. Without a compiler, return None."""
    command = compiler()
    if command is None:
        return None
    return Compiled(path, _source(serving, path).interface, [*command, "-O1"])


@lru_cache(maxsize=1)
def _source(serving: Serving, path: Path) -> Source:
    """Loading needs it again, and it takes seconds to make."""
    limit = serving.sizes[0] if serving.sizes else None
    try:
        return generate(serving.program(events=1), path, limit)
    except Unsupported as error:
        raise InputError(
            f"{path.name} was not written: the model has {error}, which cannot be put into C. "
            "Write that layer in simpler operations, or export to another format."
        ) from error
