"""What an ONNX export says of itself and of the model that it came from. No TensorFlow."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from cpt_tf.events.columns import (
    OPTIONAL_INPUTS,
    PREDICTION_COLUMNS,
    Column,
    DeclaredColumns,
    Per,
    input_names,
)
from cpt_tf.events.provenance import Provenance
from cpt_tf.events.selection import Selection
from cpt_tf.models.stored_notes import parse_calibration, parse_provenance, parse_selection
from cpt_tf.support.errors import InputError, first_line
from cpt_tf.support.migrations import completed
from cpt_tf.support.schema import check_version, parse
from cpt_tf.tasks.calibration import Calibration
from cpt_tf.tasks.settings import ModelConfig

FORMAT_VERSION = 1
# The description's key in the ONNX file's metadata.
METADATA_KEY = "cpt_tf"
GRAPH_NAME = "cpt_tf"


@dataclass(frozen=True)
class ExportNotes:
    """An export's description. Those of release 0.3.0 and before lack what has a default here.

    Attributes:
        tensors: the name of each column's tensor.
        provenances: one for each fold.
        inputs_left_out: which the model has learnt, and the export does not take.
        own_tasks: their names. Their code is not in the export.
    """

    config: ModelConfig
    selection: Selection | None
    selection_in_graph: bool
    weights_digest: str
    folds: int | None
    inputs: tuple[str, ...]
    tensors: dict[str, str]
    columns: DeclaredColumns = field(default_factory=lambda: DeclaredColumns(PREDICTION_COLUMNS))
    provenances: tuple[Provenance | None, ...] = ()
    calibration: Calibration | None = None
    constrained: bool = False
    inputs_left_out: tuple[str, ...] | None = None
    own_tasks: tuple[str, ...] | None = None


def read_notes(path: Path, metadata: Mapping[str, str]) -> ExportNotes:
    """Read the description from the file's own metadata, or else from the JSON file beside it."""
    beside = path.with_name(f"{path.name}.json")
    if METADATA_KEY not in metadata and not beside.is_file():
        raise InputError(
            f"{path} does not describe its model, as in exports of release 0.3.0 and before, and "
            f"{beside.name} is not beside it. Copy that file too, or export the model again."
        )
    source = path if METADATA_KEY in metadata else beside
    try:
        stored = json.loads(metadata[METADATA_KEY] if source is path else beside.read_bytes())
        check_version("Its description", stored["format_version"], FORMAT_VERSION)
        return _parsed(stored)
    except InputError as error:
        raise InputError(f"{source}: {error}") from error
    except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(
            f"{source} has a damaged description ({first_line(error)}). Export the model again."
        ) from error


def _parsed(stored: dict[str, Any]) -> ExportNotes:
    is_older = "config" not in stored
    if is_older:
        config = _apparent_config(stored)
    else:
        config = parse(ModelConfig, completed("model", stored["config"]))
    notes = ExportNotes(
        config=config,
        selection=parse_selection(stored["selection"]),
        selection_in_graph=bool(stored["selection_in_graph"]),
        weights_digest=str(stored["model_sha256"]),
        folds=int(stored["folds"]) if stored["folds"] else None,
        inputs=tuple(stored["inputs"]),
        tensors={name: output["tensor"] for name, output in stored["outputs"].items()},
    )
    if is_older:
        return notes
    own_columns = {
        name: Column(**column | {"per": Per[column["per"]]})
        for name, column in stored["own_columns"].items()
    }
    return replace(
        notes,
        columns=DeclaredColumns(PREDICTION_COLUMNS | own_columns),
        provenances=tuple(map(parse_provenance, stored["provenances"])),
        calibration=parse_calibration(stored["calibration"]),
        constrained=bool(stored["constrained"]),
        inputs_left_out=tuple(stored["inputs_left_out"]),
        own_tasks=tuple(stored["own_tasks"]),
    )


def _apparent_config(stored: dict[str, Any]) -> ModelConfig:
    """The settings of an older export, as far as the names of the inputs and outputs tell."""
    inputs = stored["inputs"]
    outputs = stored["outputs"]
    has_decays = "b_pt" in outputs
    settings = {
        "num_tops": stored["num_tops"],
        "count_tops": "num_tops" in outputs,
        "uncertainties": "top_pt_sigma" in outputs,
        "decays": has_decays,
        "opposite_signs": "ttbar_mass" in outputs or not has_decays,
        "kinds": ["large_jets"] if "top_large_jet_index" in outputs else [],
        "inputs": input_names(inputs),
        "optional_inputs": [name for name in OPTIONAL_INPUTS if name in inputs],
    }
    return parse(ModelConfig, completed("model", settings))
