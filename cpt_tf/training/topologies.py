"""A topology by its name or from a YAML file, and whether the events have it."""

from collections import Counter
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import awkward as ak
import numpy as np

from cpt_tf.events.arrays import lengths
from cpt_tf.events.container import Events
from cpt_tf.events.resonances import true_species
from cpt_tf.events.topology import TOPOLOGIES, Boson, check_resonance_count
from cpt_tf.support.atomic import PathLike
from cpt_tf.support.errors import InputError, suggest
from cpt_tf.support.schema import parse
from cpt_tf.support.yaml_files import read_yaml


@dataclass(frozen=True)
class TopologyFile:
    tops: int = 2
    resonances: dict[str, dict[str, Any]] = field(default_factory=dict)


def topology_settings(name: PathLike) -> dict[str, Any]:
    """The model's settings that it stands for."""
    if str(name) in TOPOLOGIES:
        tops, bosons = TOPOLOGIES[str(name)]
    elif not Path(name).is_file():
        raise InputError(
            f"{name} is no built-in topology and no file. {suggest(str(name), TOPOLOGIES)}"
        )
    else:
        values = read_yaml(name)
        try:
            found = parse(TopologyFile, values)
            tops = found.tops
            bosons = tuple(
                parse(Boson, {"name": key, **own}, f"resonances.{key}.")
                for key, own in found.resonances.items()
            )
            check_resonance_count(bosons)
        except InputError as error:
            raise InputError(f"{name}: {error}") from error
    return {"num_tops": tops, "resonances": [asdict(boson) for boson in bosons]}


def described(tops: int, species: list[int]) -> str:
    others = [f"{count} of PDG code {code}" for code, count in sorted(Counter(species).items())]
    return f"{tops} top{'s' * (tops != 1)} and {', '.join(others) or 'no other resonance'}"


def usual_topology(events: Events) -> str:
    some = events[:1000]
    kinds = zip(true_counts(some).tolist(), true_species(some).to_list(), strict=True)
    return Counter(described(*kind) for kind in kinds).most_common(1)[0][0]


def true_counts(events: Events) -> np.ndarray:
    """Each event's true tops. In a file with roles alone, as many as its jets belong to."""
    if events.truth is not None:
        return lengths(events.truth)
    if "parent" not in events.objects.fields:
        return np.zeros(len(events), int)
    return ak.to_numpy(ak.max(events.objects["parent"], 1, initial=0, mask_identity=False)) + 1
