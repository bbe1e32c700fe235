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

# So many events are enough to name a sample's topology in a message.
DESCRIBED_EVENTS = 1000


@dataclass(frozen=True)
class TopologyFile:
    """The keys of a topology's YAML file. Each resonance has the fields of a `Boson`."""

    tops: int = 2
    resonances: dict[str, dict[str, Any]] = field(default_factory=dict)


def topology_settings(name: PathLike) -> dict[str, Any]:
    """Return the settings of the model for a built-in topology, or for the one in a file."""
    if str(name) in TOPOLOGIES:
        tops, bosons = TOPOLOGIES[str(name)]
    elif Path(name).is_file():
        tops, bosons = _read_topology(name)
    else:
        raise InputError(
            f"{name} is no built-in topology and no file. {suggest(str(name), TOPOLOGIES)}"
        )
    return {"num_tops": tops, "resonances": [asdict(boson) for boson in bosons]}


def _read_topology(path: PathLike) -> tuple[int, tuple[Boson, ...]]:
    values = read_yaml(path)
    try:
        topology = parse(TopologyFile, values)
        bosons = tuple(
            parse(Boson, {"name": name, **settings}, f"resonances.{name}.")
            for name, settings in topology.resonances.items()
        )
        check_resonance_count(bosons)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return topology.tops, bosons


def describe_topology(tops: int, species: list[int]) -> str:
    """Put a topology into words. `species` has the PDG code of each resonance beside the tops."""
    others = [f"{count} of PDG code {code}" for code, count in sorted(Counter(species).items())]
    noun = "top" if tops == 1 else "tops"
    return f"{tops} {noun} and {', '.join(others) or 'no other resonance'}"


def usual_topology(events: Events) -> str:
    """Put the commonest topology among the first events into words."""
    first = events[:DESCRIBED_EVENTS]
    topologies = zip(true_counts(first).tolist(), true_species(first).to_list(), strict=True)
    frequencies = Counter(describe_topology(tops, species) for tops, species in topologies)
    [(commonest, _)] = frequencies.most_common(1)
    return commonest


def true_counts(events: Events) -> np.ndarray:
    """Count each event's true tops. In a file with roles alone, those that its jets belong to."""
    if events.truth is not None:
        return lengths(events.truth)
    if "parent" not in events.objects.fields:
        return np.zeros(len(events), int)
    last_parent = ak.max(events.objects["parent"], axis=1, initial=0, mask_identity=False)
    return ak.to_numpy(last_parent) + 1
