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
# Training needs no daughters of the resonances.
KEPT_RESONANCE_FIELDS = {name: RESONANCE_FIELDS[name] for name in (*COORDINATES, "pdg_id")}


@dataclass(frozen=True)
class Lists:
    """A list of records for each event, such as its objects or its true tops.

    Attributes:
        values: `[records, fields]`, in float32, for all events in turn.
        counts, starts: `[events]`: the number of each event's records, and the row of its first.
    """

    fields: Fields
    values: np.ndarray
    counts: np.ndarray
    starts: np.ndarray

    def padded(self, rows: np.ndarray, width: int) -> Batch:
        """Return each field of these events as `[rows, width]`, padded with its `absent` value."""
        is_real = filled(self.counts[rows], width)
        values = np.empty((len(rows), width, len(self.fields)), np.float32)
        values[:] = [column.absent for column in self.fields.values()]
        record_rows = self.starts[rows, None] + np.arange(width)
        values[is_real] = self.values[record_rows[is_real]]
        by_field = np.moveaxis(values, -1, 0).copy()
        return dict(zip(self.fields, by_field, strict=True))

    def column(self, field: str) -> np.ndarray:
        """Return one field of all records, as `[records]`."""
        return self.values[:, list(self.fields).index(field)]


@dataclass(frozen=True)
class Store:
    """Events in the form from which batches are quickest to draw. See `Events` for the fields."""

    objects: Lists
    tops: Lists
    resonances: Lists
    weight: np.ndarray
    labels: Mapping[str, np.ndarray] = field(default_factory=dict)
    flips_with: Flips = field(default_factory=dict)

    @classmethod
    def from_chunks(cls, chunks: Iterable[Events], folder: Path | None = None) -> "Store":
        """Gather events that arrive in chunks.

        With a `folder`, the records are kept in files there, and memory holds 40 bytes an event.
        A label, or a rule for mirroring, is kept only if all chunks have it.
        """
        chunks = iter(chunks)
        first = next(chunks, None)
        inputs: tuple[str, ...] = ()
        labels: dict[str, list[np.ndarray]] = {}
        flips: Flips = {}
        if first is not None:
            inputs = first.input_names
            labels = {name: [] for name in first.labels}
            flips = first.flips_with
            chunks = itertools.chain([first], chunks)

        objects = _ListsBuilder(object_fields(inputs), folder, "objects")
        tops = _ListsBuilder(TRUTH_FIELDS, folder, "tops")
        resonances = _ListsBuilder(KEPT_RESONANCE_FIELDS, folder, "resonances")
        weights = [np.zeros(0, np.float32)]
        for events in chunks:
            objects.add(events.objects)
            tops.add(_or_empty(events.truth, events))
            resonances.add(_or_empty(events.resonances, events))
            weights.append(events.weight.astype(np.float32))
            labels = {
                name: [*pieces, events.labels[name]]
                for name, pieces in labels.items()
                if name in events.labels
            }
            flips = {name: way for name, way in flips.items() if events.flips_with.get(name) == way}
        return cls(
            objects=objects.finish(),
            tops=tops.finish(),
            resonances=resonances.finish(),
            weight=np.concatenate(weights),
            labels={
                name: np.concatenate(pieces, dtype=np.float32) for name, pieces in labels.items()
            },
            flips_with=flips,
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
        """The optional inputs that are known for at least one object."""
        return [name for name in OPTIONAL_INPUTS if self.objects.column(name).any()]

    @cached_property
    def most_resonances(self) -> int:
        return int(self.resonances.counts.max(initial=0))

    @property
    def has_parents(self) -> bool:
        return bool((self.objects.column("parent") >= 0).any())

    @property
    def has_same_signs(self) -> bool:
        """Whether any event has two true tops, and both of one sign."""
        sign = self.tops.column("sign")
        firsts = self.tops.starts[self.tops.counts == 2]
        return bool((sign[firsts] * sign[firsts + 1] > 0).any())

    @property
    def has_roles(self) -> bool:
        return bool((self.objects.column("role") >= 0).any())

    def batch(self, rows: np.ndarray, num_tops: int) -> Batch:
        """Return these events as arrays of their own, which the caller may change.

        - Each field of the objects is `[rows, objects]`, padded to the longest event.
        - `tops` is `[rows, num_tops, 4]`, and `daughters` is `[rows, num_tops, 3, 4]`. Both are
          NaN where they are not known. `sign` and `decay` are `[rows, num_tops]`.
        - `resonances` is `[rows, resonances, 4]`, and their PDG codes are `species`.
        - `weight` and each label are `[rows]`.
        """
        longest = int(self.objects.counts[rows].max(initial=1))
        batch = self.objects.padded(rows, longest)
        batch["kind"] = batch["kind"].astype(np.int32)
        # These belong to no one top.
        is_shared = np.isin(batch["kind"], (Kind.MET, *OVERLAPPING))
        batch["parent"][is_shared] = UNKNOWN_PARENT
        batch["resonance"][is_shared] = UNKNOWN_PARENT
        resonances = self.resonances.padded(rows, self.most_resonances)
        tops = self.tops.padded(rows, num_tops)
        daughters = [_momenta(tops, prefix=f"{name}_") for name in DAUGHTERS]
        return batch | {
            "tops": _momenta(tops),
            "daughters": np.stack(daughters, axis=2),
            "resonances": _momenta(resonances),
            "species": resonances["pdg_id"],
            "sign": tops["sign"],
            "decay": tops["decay"],
            "weight": self.weight[rows],
            **{LABEL + name: values[rows] for name, values in self.labels.items()},
        }


def _momenta(particles: Batch, prefix: str = "") -> np.ndarray:
    return np.stack([particles[prefix + name] for name in COORDINATES], axis=-1)


def _or_empty(records: ak.Array | None, events: Events) -> ak.Array:
    """Where the events have no such records, give each of them an empty list."""
    return events.objects[:, :0] if records is None else records


class _ListsBuilder:
    """Collects `Lists` chunk by chunk: in memory, or in the file `name` of a folder."""

    def __init__(self, fields: Fields, folder: Path | None, name: str) -> None:
        self.fields = fields
        self.path = None if folder is None else folder / name
        self.pieces = [np.zeros((0, len(fields)), np.float32)]
        self.counts = [np.zeros(0, np.int32)]

    def add(self, records: ak.Array) -> None:
        counts = lengths(records).astype(np.int32)
        self.counts.append(counts)
        values = np.empty((counts.sum(), len(self.fields)), np.float32)
        for index, (name, column) in enumerate(self.fields.items()):
            values[:, index] = flat(records[name]) if name in records.fields else column.absent
        if self.path is None:
            self.pieces.append(values)
        else:
            with self.path.open("ab") as file:
                file.write(values.tobytes())

    def finish(self) -> Lists:
        counts = np.concatenate(self.counts)
        if self.path is None or not counts.any():  # an empty file cannot be mapped
            values = np.concatenate(self.pieces)
        else:
            values = np.memmap(self.path, np.float32, mode="r").reshape(-1, len(self.fields))
        starts = np.cumsum(counts, dtype=np.int64) - counts
        return Lists(self.fields, values, counts, starts)
