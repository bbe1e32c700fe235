"""Where a model's files are, given its name, its run folder or its path. No TensorFlow."""

import json
import os
from pathlib import Path
from typing import Any

from cpt_tf.support.atomic import PathLike
from cpt_tf.support.errors import InputError, suggest
from cpt_tf.support.schema import check_version

RUN_FORMAT_VERSION = 1
RUN_STAMP = "run.json"
BEST = "best.keras"
LAST = "last.keras"

_PACKAGE = Path(__file__).parents[1]
# An installed package holds the folder; in a checkout it stands beside the package.
_INSTALLED = _PACKAGE / "saved_models"
SHIPPED = _INSTALLED if _INSTALLED.is_dir() else _PACKAGE.parent / "saved_models"


def shipped_models() -> dict[str, Path]:
    return {path.stem: path for path in sorted(SHIPPED.glob("*.keras"))}


def model_name(name: PathLike) -> str:
    return Path(os.path.abspath(name)).name


def fold_folder(run: Path, fold: int) -> Path:
    return run / f"fold_{fold}"


def read_run_stamp(run: Path) -> dict[str, Any]:
    try:
        stamp = dict(json.loads((run / RUN_STAMP).read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"{run} is not a run folder: it has no readable {RUN_STAMP}. Give a folder that "
            "`cpt-tf train` wrote."
        ) from error
    check_version(run, stamp.get("format_version"), RUN_FORMAT_VERSION)
    return stamp


def model_files(name: PathLike) -> list[Path]:
    """One `.keras` file, or one for each fold. A run folder comes before a shipped model's name."""
    path = Path(name)
    shipped = shipped_models()
    if str(name) in shipped and not (path / RUN_STAMP).is_file():
        return [shipped[str(name)]]
    if path.is_file():
        return [path]
    if not path.is_dir():
        raise InputError(
            f"{name} is not a shipped model, a run folder or a .keras file. "
            + suggest(str(name), shipped)
        )
    folds = read_run_stamp(path).get("folds")
    folders = [fold_folder(path, fold) for fold in range(folds)] if folds else [path]
    for folder in folders:
        if not (folder / BEST).is_file():
            raise InputError(f"{folder} has no model yet. Finish it with `cpt-tf train --resume`.")
    if folds:
        _check_folds(path, folders)
    return [folder / BEST for folder in folders]


def _check_folds(run: Path, folders: list[Path]) -> None:
    """A fold from another run may have trained on the events that it would be given."""
    for index, folder in enumerate(folders):
        stamp = read_run_stamp(folder) if (folder / RUN_STAMP).exists() else {}
        if stamp.get("fold") not in (None, [index, len(folders)]):
            raise InputError(f"{folder} belongs to another run than {run}. Train it again.")
