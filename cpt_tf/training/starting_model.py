"""The model that `--init` names, and the check that a resumed run still has the same one."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from cpt_tf.models.base import TopModel
from cpt_tf.models.folds import Folds
from cpt_tf.models.shipped import shipped_models
from cpt_tf.models.storage import load_model, weights_digest
from cpt_tf.support.atomic import PathLike
from cpt_tf.support.errors import InputError
from cpt_tf.training.folder import RunFolder
from cpt_tf.training.sample import Fold


@dataclass(frozen=True)
class StartingModel:
    """The model that a run starts from.

    It is loaded only when needed, since a run that has had an epoch resumes without it.

    Attributes:
        name: as `--init` gives it, or None for a run from scratch.
        sha256: of its weights when the run was started, if that is resumed.
    """

    name: PathLike | None
    sha256: str | None = None

    @classmethod
    def of_run(cls, run: RunFolder, given: PathLike | None) -> "StartingModel":
        """Return the model that `run` started from. `given` may say where it has moved."""
        stored = run.stamp.get("init")
        if given is not None and stored is None:
            raise InputError(
                f"{run.path} was started from scratch. Drop --init, or choose another folder."
            )
        start = cls(given or stored, run.stamp.get("init_sha256"))
        if given and stored and _lasting_name(given) != _lasting_name(stored):
            start._loaded  # noqa: B018  (checks that it is the same model)
        return start

    @property
    def notes(self) -> dict[str, str | None]:
        """What a run's stamp says of it."""
        if self.name is None or self._loaded is None:
            return {"init": None, "init_sha256": None}
        return {"init": _lasting_name(self.name), "init_sha256": weights_digest(self._loaded)}

    def of_fold(self, fold: Fold | None) -> TopModel | None:
        """Return the model that this fold starts from, or None for a run from scratch."""
        model = self._loaded
        if not isinstance(model, Folds):
            return model
        if fold is None or fold.count != len(model.models):
            raise InputError(f"{self.name} is in folds. Pass --folds {len(model.models)}.")
        return model.models[fold.index]

    @cached_property
    def _loaded(self) -> TopModel | Folds | None:
        if self.name is None:
            return None
        model = load_model(self.name)
        if self.sha256 not in (None, weights_digest(model)):
            raise InputError(
                f"{self.name} is not the model that this run was started from. Give that one "
                "as --init, or start a new run."
            )
        return model


def _lasting_name(name: PathLike) -> str:
    """Return a name for the model that holds from any working directory."""
    is_shipped = str(name) in shipped_models() and not RunFolder(Path(name)).started
    return str(name if is_shipped else Path(name).resolve())
