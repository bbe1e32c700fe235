"""The Events container: the plain layout in memory."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import awkward as ak
import numpy as np

from cpt_tf.events.arrays import flat, lengths
from cpt_tf.events.columns import (
    INPUT,
    LABEL,
    OBJECT_FIELDS,
    RESONANCE_FIELDS,
    TRUTH_FIELDS,
    Column,
    input_names,
    object_fields,
)
from cpt_tf.events.given import (
    Flips,
    as_array,
    as_records,
    checked_flips,
    holds_collections,
    named_columns,
    per_event,
    with_full_names,
)
from cpt_tf.events.kinds import MAX_OBJECTS, OVERLAPPING, PADDING, Kind
from cpt_tf.events.kinematics import COORDINATES
from cpt_tf.support import runtime
from cpt_tf.support.errors import InputError, warn

if TYPE_CHECKING:
    import tensorflow as tf

PARTS = ("train", "validation", "test")
# These have no value that means "unknown", so joined events keep them only if all have them.
_ALL_OR_NONE = ("flavour", "triplet", "matched", "index")


def part_of(event_number: Any) -> np.ndarray:
    """The paper's split: event number modulo 8 is 3 for validation and 7 for test."""
    return np.array(PARTS)[np.array([0, 0, 0, 1, 0, 0, 0, 2])[np.asarray(event_number) % 8]]


@dataclass(frozen=True, eq=False, repr=False)
class Events:
    """Collision events, in GeV, radians and rapidity.

    Build them with `read_events` or `Events.from_arrays`. Index them like an array.

    Attributes:
        objects: `[events, var]` records of pt, y, phi, mass, kind, charge, any truth labels, and
            `input_NAME` for each of your own inputs.
        truth: `[events, var]` records of the true tops' pt, y, phi and mass, and where known
            their sign, decay and daughters (`b_pt`, `down_y` and so on); or None.
        event_number: `[events]`. It decides the split.
        weight: `[events]`.
        part: which part of `split()` these are, or None.
        resonances: `[events, var]` records of the true W, Z and Higgs bosons that come from no top:
            pt, y, phi, mass and pdg_id, and the same for their daughters (`first_pt`,
            `second_pdg_id` and so on); or None.
        labels: `[events]` each, by name: what tasks of your own learn from.
        flips_with: for each of your own inputs and labels, the reflections that change its sign,
            out of `y`, `phi` and `charge`. Events are mirrored only if all of them are here.
    """

    objects: ak.Array
    truth: ak.Array | None
    event_number: np.ndarray
    weight: np.ndarray
    part: str | None = None
    resonances: ak.Array | None = None
    labels: Mapping[str, np.ndarray] = field(default_factory=dict)
    flips_with: Flips = field(default_factory=dict)

    @classmethod
    def from_arrays(
        cls,
        columns: Mapping[str, Any] | ak.Array,
        first_entry: int = 0,
        *,
        flips_with: Flips | None = None,
    ) -> Events:
        """Events from columns named as in the plain layout.

        Columns may be Awkward arrays, nested lists, or padded `[events, objects]` NumPy arrays
        in which `object_kind` is -1 for padding. The `object_` prefix may be left out. Without
        `event_number`, events are numbered from `first_entry`. `input_NAME` is an input of your
        own, with one value for each object or for each event, and `label_NAME` a label, with
        one for each event. Any other column gets a warning. `flips_with` says how those two are
        mirrored, as in `{"jet_charge": ["charge"], "btag": []}`.

        `y` is rapidity. Give `eta` instead if you have pseudorapidity, and it is converted.
        coffea's NanoEvents, and other records of collections, are passed to `read_events`.
        """
        if holds_collections(columns):
            import cpt_tf  # the reader builds on events, so it is reached through the public API

            if first_entry:
                warn("first_entry is not used with collections. Give them their event numbers.")
            return cpt_tf.read_events(columns)
        columns = with_full_names(named_columns(columns))
        if "object_eta" in columns and "object_kind" not in columns:
            warn("There is no kind, so every object is taken as a jet without a b-tag.")
            columns["object_kind"] = ak.zeros_like(
                as_array("eta", columns["object_eta"]), dtype=int
            )
        if first_entry and "event_number" in columns:
            warn("first_entry is not used, since event_number is given.")
        fields = object_fields(input_names(map(str, columns), f"object_{INPUT}"))
        objects = as_records(columns, "object", fields, (*COORDINATES, "kind"))
        objects = objects[objects["kind"] != PADDING]
        kinds = flat(objects["kind"])
        if len(wrong := kinds[(kinds < 0) | (kinds >= len(Kind))]):
            raise InputError(
                f"object_kind holds {wrong[0]}. Use 0 jet, 1 b-tagged jet, 2 photon, 3 electron, "
                "4 muon, 5 missing momentum, 6 large-radius jet or -1 padding."
            )
        if "charge" not in objects.fields:
            objects["charge"] = ak.zeros_like(objects["kind"])
        size = len(objects)
        numbers = columns.get("event_number", np.arange(first_entry, first_entry + size))
        weight = columns.get("weight", np.ones(size))
        labels = {
            name: per_event(LABEL + name, columns[LABEL + name], size).astype(np.float32)
            for name in input_names(map(str, columns), LABEL)
        }
        return cls(
            ak.to_packed(objects),
            _particles(columns, "truth", TRUTH_FIELDS, size),
            per_event("event_number", numbers, size),
            per_event("weight", weight, size),
            resonances=_particles(columns, "resonance", RESONANCE_FIELDS, size),
            labels=labels,
            flips_with=checked_flips(flips_with or {}, [*input_names(fields), *labels]),
        )

    @classmethod
    def concatenate(cls, pieces: Sequence[Events]) -> Events:
        """Join events, with the truth and inputs that all have. A lacking label is unknown."""
        pieces = [piece for piece in pieces if len(piece)] or pieces
        own = [{*piece.input_names, *piece.labels} for piece in pieces]
        if lost := sorted(set.union(*own) - set.intersection(*own)):
            warn(
                f"Only some of the events have these inputs, which are left out: {', '.join(lost)}."
            )
        truths, others = [p.truth for p in pieces], [p.resonances for p in pieces]
        if some := [records for records in others if records is not None]:
            others = [
                _none_like(some[0], len(p)) if r is None else r
                for p, r in zip(pieces, others, strict=True)
            ]
        return cls(
            _join([piece.objects for piece in pieces], OBJECT_FIELDS),
            None if any(truth is None for truth in truths) else _join(truths, TRUTH_FIELDS),
            np.concatenate([piece.event_number for piece in pieces]),
            np.concatenate([piece.weight for piece in pieces]),
            pieces[0].part if len({piece.part for piece in pieces}) == 1 else None,
            _join(others, RESONANCE_FIELDS) if some else None,
            {
                name: np.concatenate([piece.labels[name] for piece in pieces])
                for name in pieces[0].labels
                if name not in lost
            },
            {
                name: flips
                for name, flips in pieces[0].flips_with.items()
                if all(piece.flips_with.get(name) == flips for piece in pieces)
            },
        )

    def __len__(self) -> int:
        return len(self.event_number)

    def __getitem__(self, rows: Any) -> Events:
        rows = np.atleast_1d(np.arange(len(self))[rows])
        objects, truth, others = (
            None if records is None else ak.to_packed(records[rows])
            for records in (self.objects, self.truth, self.resonances)
        )
        labels = {name: values[rows] for name, values in self.labels.items()}
        numbers, weight = self.event_number[rows], self.weight[rows]
        return Events(objects, truth, numbers, weight, self.part, others, labels, self.flips_with)

    def __repr__(self) -> str:
        return f"<{len(self):,} events, {'without' if self.truth is None else 'with'} truth>"

    @property
    def counts(self) -> np.ndarray:
        """Objects in each event."""
        return lengths(self.objects)

    @property
    def input_names(self) -> tuple[str, ...]:
        """Your own inputs, sorted. Each is the field `input_NAME` of `objects`."""
        return input_names(self.objects.fields)

    @property
    def valid(self) -> np.ndarray:
        """Whether each event can be reconstructed, by being finite, with more than missing
        momentum, and within the limit on objects."""
        seen = self.count(Kind.MET, *OVERLAPPING) < self.counts
        sound = is_physical(self.objects)
        for name in self.input_names:
            sound = sound & np.isfinite(self.objects[INPUT + name])
        return seen & (self.counts <= MAX_OBJECTS) & ak.to_numpy(ak.all(sound, axis=1))

    @property
    def labelled(self) -> np.ndarray:
        """Whether each event is valid, with a finite weight and true tops that are not zeros."""
        if (tops := self.truth) is None:
            return np.zeros(len(self), bool)
        real = is_physical(tops) & ((tops["pt"] > 0) | (tops["mass"] > 0))
        complete = ak.to_numpy(ak.all(real, axis=1) & (ak.num(tops) > 0))
        return self.valid & complete & np.isfinite(self.weight)

    @property
    def has_roles(self) -> bool:
        """Whether any object is labelled with its role in a top."""
        return "role" in self.objects.fields and bool(ak.any(self.objects["role"] >= 0))

    @property
    def has_same_signs(self) -> bool:
        """Whether any event has two true tops, and both of one sign."""
        if self.truth is None or "sign" not in self.truth.fields:
            return False
        return bool(ak.any((ak.num(self.truth) == 2) & (ak.prod(self.truth["sign"], axis=1) > 0)))

    def count(self, *kinds: Kind) -> np.ndarray:
        """Objects of these kinds in each event."""
        chosen = np.isin(flat(self.objects["kind"]), kinds)
        return ak.to_numpy(ak.sum(ak.unflatten(chosen, self.counts), axis=1))

    def indexed(self) -> Events:
        """With each object's place in its event as `index`, unless a reader has set one."""
        if "index" in self.objects.fields:
            return self
        index = ak.values_astype(ak.local_index(self.objects), np.int32)
        return replace(self, objects=ak.with_field(self.objects, index, "index"))

    def keep_objects(self, keep: ak.Array) -> Events:
        """Drop objects. A top that loses a jet of its triplet is no longer truth-matched."""
        truth = self.truth
        if truth is not None and "matched" in truth.fields and "triplet" in self.objects.fields:
            lost = self.objects["triplet"][~keep]
            tops, bits = ak.unzip(ak.cartesian([ak.local_index(truth), lost], nested=True))
            broken = ak.any((bits >> tops) & 1 == 1, axis=2)
            truth = ak.with_field(truth, truth["matched"] & ~broken, "matched")
        return replace(self, objects=ak.to_packed(self.objects[keep]), truth=truth)

    def split(self) -> tuple[Events, Events, Events]:
        """Training, validation and test events, 6 : 1 : 1 by event number."""
        parts = part_of(self.event_number)
        train, validation, test = (replace(self[parts == name], part=name) for name in PARTS)
        return train, validation, test

    def to_arrays(self) -> dict[str, Any]:
        """The plain layout's columns."""
        columns = {"event_number": self.event_number, "weight": self.weight}
        columns |= {LABEL + name: values for name, values in self.labels.items()}
        groups = {"object": self.objects, "truth": self.truth, "resonance": self.resonances}
        for prefix, records in groups.items():
            if records is not None:
                columns |= {f"{prefix}_{name}": records[name] for name in records.fields}
        return columns

    def to_dataset(
        self,
        batch_size: int = 256,
        *,
        shuffle: bool | None = None,
        augment: bool | None = None,
        seed: int = 0,
    ) -> tf.data.Dataset:
        """Batches of `(objects, truth, weight)` for `model.fit`; without truth, of objects.

        Args:
            shuffle: reorder every epoch, batching events of like length, which is quicker. By
                default the training part of `split()` is shuffled and all else keeps its order.
            augment: mirror events at random in y, phi and charge. By default, when shuffling.
        """
        shuffle = self.part == "train" if shuffle is None else shuffle
        augment = shuffle if augment is None else augment
        return runtime.load("batches.dataset").events_to_dataset(
            self, batch_size, shuffle, augment, seed
        )


def is_physical(momenta: ak.Array) -> ak.Array:
    physical = momenta["pt"] >= 0
    for name in COORDINATES:
        physical = physical & np.isfinite(momenta[name])
    return physical


def _particles(
    columns: Mapping[str, Any], prefix: str, fields: Mapping[str, Column], size: int
) -> ak.Array | None:
    if not any(column.name in columns for column in fields.values()):
        return None
    if len(records := as_records(columns, prefix, fields, COORDINATES)) != size:
        raise InputError(f"{prefix}_pt has {len(records)} events but object_pt has {size}.")
    return records


def _none_like(records: ak.Array, events: int) -> ak.Array:
    return ak.unflatten(ak.flatten(records)[:0], np.zeros(events, int))


def _join(arrays: Sequence[Any], declared: Mapping[str, Column]) -> ak.Array:
    filled = []
    for array in arrays:
        for name, column in declared.items():
            is_lacking = name not in array.fields and any(name in a.fields for a in arrays)
            if is_lacking and name not in _ALL_OR_NONE:
                unknown = ak.full_like(array["pt"], column.absent, dtype=column.dtype)
                array = ak.with_field(array, unknown, name)
        filled.append(array)
    shared = [name for name in filled[0].fields if all(name in a.fields for a in filled)]
    return ak.concatenate([array[shared] for array in filled])
