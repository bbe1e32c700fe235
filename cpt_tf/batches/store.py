"""Events as flat arrays, in memory or mapped from disk, from which any batch can be drawn."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import awkward as ak
import numpy as np

from cpt_tf.events.arrays import filled, flat, lengths
from cpt_tf.events.columns import (
    LABEL,
    OPTIONAL_INPUTS,
    RESONANCE_FIELDS,
    TRUTH_FIELDS,
    Column,
    input_names,
    object_fields,
)
from cpt_tf.events.container import Events
from cpt_tf.events.given import Flips
from cpt_tf.events.kinds import OVERLAPPING, UNKNOWN_PARENT, Kind
from cpt_tf.events.kinematics import COORDINATES
from cpt_tf.events.topology import DAUGHTERS

Batch = dict[str, np.ndarray]
Fields = Mapping[str, Column]


@dataclass(frozen=True)
class Lists:
    """A list of records for each event, as the rows of one array with a column for each field."""

    fields: Fields
    values: np.ndarray
    counts: np.ndarray
    starts: np.ndarray

    def padded(self, rows: np.ndarray, width: int) -> Batch:
        """Each field as `[rows, width]`, with its `absent` value in the padding."""
        real = filled(self.counts[rows], width)
        values = np.empty((len(rows), width, len(self.fields)), np.float32)
        values[:] = [column.absent for column in self.fields.values()]
        values[real] = self.values[(self.starts[rows, None] + np.arange(width))[real]]
        return dict(zip(self.fields, np.moveaxis(values, -1, 0).copy(), strict=True))

    def column(self, field: str) -> np.ndarray:
        return self.values[:, list(self.fields).index(field)]


@dataclass(frozen=True)
class Store:
    objects: Lists
    tops: Lists
    resonances: Lists
    weight: np.ndarray
    labels: Mapping[str, np.ndarray] = field(default_factory=dict)
    flips_with: Flips = field(default_factory=dict)

    @classmethod
    def from_chunks(cls, chunks: Iterable[Events], folder: Path | None = None) -> "Store":
        """With a `folder` the records live there, and memory holds 40 bytes an event."""
        chunks = iter(chunks)
        first = list(itertools.islice(chunks, 1))
        fields = object_fields(first[0].input_names if first else ())
        objects = _Pile(folder and folder / "objects", fields)
        tops = _Pile(folder and folder / "tops", TRUTH_FIELDS)
        others = _Pile(
            folder and folder / "resonances",
            {k: RESONANCE_FIELDS[k] for k in (*COORDINATES, "pdg_id")},
        )
        weights = [np.zeros(0, np.float32)]
        labels: dict[str, list[np.ndarray]] = {name: [] for one in first for name in one.labels}
        flips = dict(first[0].flips_with) if first else {}
        for events in itertools.chain(first, chunks):
            labels = {k: [*x, events.labels[k]] for k, x in labels.items() if k in events.labels}
            flips = {k: x for k, x in flips.items() if events.flips_with.get(k) == x}
            objects.add(events.objects)
            for pile, records in ((tops, events.truth), (others, events.resonances)):
                pile.add(events.objects[:, :0] if records is None else records)
            weights.append(events.weight.astype(np.float32))
        joined = {name: np.concatenate(pieces, dtype=np.float32) for name, pieces in labels.items()}
        return cls(
            objects.whole(), tops.whole(), others.whole(), np.concatenate(weights), joined, flips
        )

    def __len__(self) -> int:
        return len(self.weight)

    @property
    def unmirrored(self) -> list[str]:
        """The inputs and labels of which nothing says how they are mirrored."""
        names = (*input_names(self.objects.fields), *self.labels)
        return [name for name in names if name not in self.flips_with]

    @cached_property
    def optional_inputs(self) -> list[str]:
        return [name for name in OPTIONAL_INPUTS if self.objects.column(name).any()]

    @cached_property
    def most_resonances(self) -> int:
        return int(self.resonances.counts.max(initial=0))

    @property
    def has_parents(self) -> bool:
        return bool((self.objects.column("parent") >= 0).any())

    @property
    def has_same_signs(self) -> bool:
        sign, firsts = self.tops.column("sign"), self.tops.starts[self.tops.counts == 2]
        return bool((sign[firsts] * sign[firsts + 1] > 0).any())

    @property
    def has_roles(self) -> bool:
        return bool((self.objects.column("role") >= 0).any())

    def batch(self, rows: np.ndarray, num_tops: int) -> Batch:
        """The objects' fields, padded to the longest event, `weight`, and the truth.

        `tops` is `[rows, num_tops, 4]`, and `daughters` `[rows, num_tops, 3, 4]`; both are NaN
        where unknown. `sign` and `decay` are `[rows, num_tops]`. `resonances` and their
        `species` are the like for the others.
        """
        batch = self.objects.padded(rows, int(self.objects.counts[rows].max(initial=1)))
        batch["kind"] = batch["kind"].astype(np.int32)
        # These belong to no one top.
        is_shared = np.isin(batch["kind"], (Kind.MET, *OVERLAPPING))
        batch["parent"][is_shared] = batch["resonance"][is_shared] = UNKNOWN_PARENT
        others = self.resonances.padded(rows, self.most_resonances)
        truth = self.tops.padded(rows, num_tops)
        daughters = [_momenta(truth, f"{name}_") for name in DAUGHTERS]
        return batch | {
            "tops": _momenta(truth),
            "daughters": np.stack(daughters, 2),
            "resonances": _momenta(others),
            "species": others["pdg_id"],
            "sign": truth["sign"],
            "decay": truth["decay"],
            "weight": self.weight[rows],
            **{LABEL + name: values[rows] for name, values in self.labels.items()},
        }


def _momenta(truth: Batch, prefix: str = "") -> np.ndarray:
    return np.stack([truth[prefix + name] for name in COORDINATES], -1)


class _Pile:
    """Records as rows of float32, appended to a list or to a file."""

    def __init__(self, path: Path | None, fields: Fields) -> None:
        self.path, self.fields = path, fields
        self.pieces = [np.zeros((0, len(fields)), np.float32)]
        self.counts = [np.zeros(0, np.int32)]

    def add(self, records: ak.Array) -> None:
        self.counts.append(lengths(records).astype(np.int32))
        rows = np.empty((self.counts[-1].sum(), len(self.fields)), np.float32)
        for place, (name, column) in enumerate(self.fields.items()):
            rows[:, place] = flat(records[name]) if name in records.fields else column.absent
        if self.path is None:
            self.pieces.append(rows)
        else:
            with self.path.open("ab") as file:
                file.write(rows.tobytes())

    def whole(self) -> Lists:
        counts = np.concatenate(self.counts)
        if self.path is None or not counts.any():
            values = np.concatenate(self.pieces)
        else:
            values = np.memmap(self.path, np.float32, "r").reshape(-1, len(self.fields))
        return Lists(self.fields, values, counts, np.cumsum(counts, dtype=np.int64) - counts)
