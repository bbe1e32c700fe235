"""The Events container: the plain layout in memory."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import awkward as ak
import numpy as np
from numpy.typing import ArrayLike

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
# The index in `PARTS` for each remainder of the event number.
_PART_OF_REMAINDER = np.array([0, 0, 0, 1, 0, 0, 0, 2])
# These have no value that means "unknown", so joined events keep them only if all have them.
_ALL_OR_NONE = ("flavour", "triplet", "matched", "index")


def part_of(event_number: ArrayLike) -> np.ndarray:
    """The paper's split: event number modulo 8 is 3 for validation and 7 for test."""
    remainder = np.asarray(event_number) % len(_PART_OF_REMAINDER)
    return np.array(PARTS)[_PART_OF_REMAINDER[remainder]]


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
            eta = as_array("eta", columns["object_eta"])
            columns["object_kind"] = ak.zeros_like(eta, dtype=int)
        if first_entry and "event_number" in columns:
            warn("first_entry is not used, since event_number is given.")
        inputs = input_names(map(str, columns), f"object_{INPUT}")
        objects = _objects(columns, inputs)
        size = len(objects)
        numbers = columns.get("event_number", np.arange(first_entry, first_entry + size))
        weight = columns.get("weight", np.ones(size))
        labels = {
            name: per_event(LABEL + name, columns[LABEL + name], size).astype(np.float32)
            for name in input_names(map(str, columns), LABEL)
        }
        return cls(
            objects=objects,
            truth=_particles(columns, "truth", TRUTH_FIELDS, size),
            event_number=per_event("event_number", numbers, size),
            weight=per_event("weight", weight, size),
            resonances=_particles(columns, "resonance", RESONANCE_FIELDS, size),
            labels=labels,
            flips_with=checked_flips(flips_with or {}, [*inputs, *labels]),
        )

    @classmethod
    def concatenate(cls, pieces: Sequence[Events]) -> Events:
        """Join events, with the truth and inputs that all have. A lacking label is unknown."""
        if any(len(piece) for piece in pieces):
            pieces = [piece for piece in pieces if len(piece)]
        first = pieces[0]
        names = [{*piece.input_names, *piece.labels} for piece in pieces]
        lost = sorted(set.union(*names) - set.intersection(*names))
        if lost:
            warn(
                f"Only some of the events have these inputs, which are left out: {', '.join(lost)}."
            )
        truths = [piece.truth for piece in pieces if piece.truth is not None]
        return cls(
            objects=_join([piece.objects for piece in pieces], OBJECT_FIELDS),
            truth=_join(truths, TRUTH_FIELDS) if len(truths) == len(pieces) else None,
            event_number=np.concatenate([piece.event_number for piece in pieces]),
            weight=np.concatenate([piece.weight for piece in pieces]),
            part=first.part if all(piece.part == first.part for piece in pieces) else None,
            resonances=_joined_resonances(pieces),
            labels={
                name: np.concatenate([piece.labels[name] for piece in pieces])
                for name in first.labels
                if name not in lost
            },
            flips_with={
                name: flips
                for name, flips in first.flips_with.items()
                if all(piece.flips_with.get(name) == flips for piece in pieces)
            },
        )

    def __len__(self) -> int:
        return len(self.event_number)

    def __getitem__(self, rows: int | slice | Sequence[int] | np.ndarray) -> Events:
        indices = np.atleast_1d(np.arange(len(self))[rows])

        def chosen(records: ak.Array | None) -> ak.Array | None:
            return None if records is None else ak.to_packed(records[indices])

        return Events(
            objects=ak.to_packed(self.objects[indices]),
            truth=chosen(self.truth),
            event_number=self.event_number[indices],
            weight=self.weight[indices],
            part=self.part,
            resonances=chosen(self.resonances),
            labels={name: values[indices] for name, values in self.labels.items()},
            flips_with=self.flips_with,
        )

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
        """Whether each event can be reconstructed.

        Its numbers must be finite, it must have more than missing momentum and large jets, and it
        must be within the limit on objects.
        """
        has_visible = self.count(Kind.MET, *OVERLAPPING) < self.counts
        is_sound = is_physical(self.objects)
        for name in self.input_names:
            is_sound = is_sound & np.isfinite(self.objects[INPUT + name])
        return has_visible & (self.counts <= MAX_OBJECTS) & ak.to_numpy(ak.all(is_sound, axis=1))

    @property
    def labelled(self) -> np.ndarray:
        """Whether each event is valid, with a finite weight and true tops that are not zeros."""
        tops = self.truth
        if tops is None:
            return np.zeros(len(self), bool)
        is_real = is_physical(tops) & ((tops["pt"] > 0) | (tops["mass"] > 0))
        has_real_tops = ak.to_numpy(ak.all(is_real, axis=1) & (ak.num(tops) > 0))
        return self.valid & has_real_tops & np.isfinite(self.weight)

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
        """With each object's position in its event as `index`, unless a reader has set one."""
        if "index" in self.objects.fields:
            return self
        index = ak.values_astype(ak.local_index(self.objects), np.int32)
        return replace(self, objects=ak.with_field(self.objects, index, "index"))

    def keep_objects(self, keep: ak.Array) -> Events:
        """Drop objects. A top that loses a jet of its triplet is no longer truth-matched."""
        truth = self.truth
        if truth is not None and "matched" in truth.fields and "triplet" in self.objects.fields:
            # Bit t of an object's `triplet` says that it is one of the jets of top t.
            lost_bits = self.objects["triplet"][~keep]
            top, bits = ak.unzip(ak.cartesian([ak.local_index(truth), lost_bits], nested=True))
            lost_a_jet = ak.any(((bits >> top) & 1) == 1, axis=2)
            truth = ak.with_field(truth, truth["matched"] & ~lost_a_jet, "matched")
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
            self, batch_size, shuffle=shuffle, augment=augment, seed=seed
        )


def is_physical(momenta: ak.Array) -> ak.Array:
    """Whether each momentum is finite, with a pT that is not negative."""
    physical = momenta["pt"] >= 0
    for name in COORDINATES:
        physical = physical & np.isfinite(momenta[name])
    return physical


def _objects(columns: Mapping[str, Any], inputs: Sequence[str]) -> ak.Array:
    """The objects without their padding, and with a charge. `inputs` are the user's own."""
    objects = as_records(columns, "object", object_fields(inputs), required=(*COORDINATES, "kind"))
    objects = objects[objects["kind"] != PADDING]
    kinds = flat(objects["kind"])
    unknown_kinds = kinds[(kinds < 0) | (kinds >= len(Kind))]
    if len(unknown_kinds):
        raise InputError(
            f"object_kind holds {unknown_kinds[0]}. Use 0 jet, 1 b-tagged jet, 2 photon, "
            "3 electron, 4 muon, 5 missing momentum, 6 large-radius jet or -1 padding."
        )
    if "charge" not in objects.fields:
        objects["charge"] = ak.zeros_like(objects["kind"])
    return ak.to_packed(objects)


def _particles(
    columns: Mapping[str, Any], prefix: str, fields: Mapping[str, Column], size: int
) -> ak.Array | None:
    """The true tops or resonances of `size` events, or None if there is no such column."""
    if not any(column.name in columns for column in fields.values()):
        return None
    records = as_records(columns, prefix, fields, required=COORDINATES)
    if len(records) != size:
        raise InputError(f"{prefix}_pt has {len(records)} events but object_pt has {size}.")
    return records


def _joined_resonances(pieces: Sequence[Events]) -> ak.Array | None:
    """If only some pieces have true resonances, the others' events get empty lists."""
    example = next((piece.resonances for piece in pieces if piece.resonances is not None), None)
    if example is None:
        return None
    no_records = ak.flatten(example)[:0]
    arrays = []
    for piece in pieces:
        if piece.resonances is None:
            arrays.append(ak.unflatten(no_records, np.zeros(len(piece), int)))
        else:
            arrays.append(piece.resonances)
    return _join(arrays, RESONANCE_FIELDS)


def _join(arrays: Sequence[ak.Array], declared: Mapping[str, Column]) -> ak.Array:
    """Concatenate records. A declared field that only some have is unknown in the others."""
    in_any = {name for array in arrays for name in array.fields}
    completed = []
    for array in arrays:
        for name, column in declared.items():
            if name in in_any and name not in array.fields and name not in _ALL_OR_NONE:
                unknown = ak.full_like(array["pt"], column.absent, dtype=column.dtype)
                array = ak.with_field(array, unknown, name)
        completed.append(array)
    in_all = [name for name in completed[0].fields if all(name in x.fields for x in completed)]
    return ak.concatenate([array[in_all] for array in completed])
