"""Every column of events and of predictions, declared once.

Reading, writing, batching and the serving signature all follow these tables.
"""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from enum import Enum
from math import nan

from cpt_tf.events.kinds import NO_ROLE, PADDING, UNKNOWN, UNKNOWN_PARENT
from cpt_tf.events.topology import DAUGHTERS, TWO_BODY


class Per(Enum):
    """What a column has one value for. Each is the axes that follow the events'."""

    EVENT = ()
    OBJECT = ("objects",)
    TOP = ("tops",)
    RESONANCE = ("resonances",)
    OBJECT_AND_TOP = ("objects", "tops")
    SAMPLE = ("samples",)
    SAMPLE_AND_TOP = ("samples", "tops")

    @property
    def has_objects(self) -> bool:
        return "objects" in self.value


@dataclass(frozen=True)
class Column:
    """A column's name, shape and type.

    Attributes:
        absent: stands in for a value that is not known, and for padding.
        is_index: a model gives an index among the objects that it saw, and that is written as an
            index in the input's collection.
    """

    name: str
    per: Per
    dtype: str = "float32"
    unit: str | None = None
    absent: float = nan
    is_index: bool = False

    @property
    def field(self) -> str:
        """Its name within `Events.objects`, `Events.truth` or `Events.resonances`."""
        return self.name.partition("_")[2]


UNITS = {"pt": "GeV", "y": "rapidity", "phi": "radians", "mass": "GeV"}
# A user's own input NAME is the field `input_NAME` of objects, and the column `object_input_NAME`.
INPUT = "input_"
# A label NAME, which only a task's loss sees, is the column `label_NAME`.
LABEL = "label_"
INPUT_NAME = re.compile(r"[A-Za-z]\w*", re.ASCII)


def _momentum(prefix: str, per: Per, absent: float = nan) -> list[Column]:
    return [Column(f"{prefix}_{name}", per, unit=UNITS[name], absent=absent) for name in UNITS]


def _particle(prefix: str) -> list[Column]:
    pdg_id = Column(f"{prefix}_pdg_id", Per.RESONANCE, "int32", absent=0)
    return [*_momentum(prefix, Per.RESONANCE), pdg_id]


def _index(name: str) -> Column:
    return Column(name, Per.TOP, "int32", absent=UNKNOWN, is_index=True)


def _drawn(column: Column) -> Column:
    """The column with the values of another in each random draw."""
    per = Per.SAMPLE if column.per is Per.EVENT else Per.SAMPLE_AND_TOP
    return replace(column, name=f"sample_{column.name}", per=per)


def _by_name(*columns: Column) -> dict[str, Column]:
    return {column.name: column for column in columns}


def _by_field(columns: Iterable[Column], per: Per) -> dict[str, Column]:
    return {column.field: column for column in columns if column.per is per}


EVENT_COLUMNS = _by_name(
    Column("event_number", Per.EVENT, "int64"),
    Column("weight", Per.EVENT, "float64"),
    *_momentum("object", Per.OBJECT, absent=0),
    Column("object_kind", Per.OBJECT, "int32", absent=PADDING),
    Column("object_charge", Per.OBJECT, "int32", absent=0),
    # The b efficiency of the tightest working point that a jet passes, or 1 if it passes none.
    Column("object_working_point", Per.OBJECT, absent=0),
    # Higher for charm than for light jets, and for quark than for gluon jets. Both are in (0, 1].
    Column("object_charm_score", Per.OBJECT, absent=0),
    Column("object_quark_score", Per.OBJECT, absent=0),
    # A sum of the charges in a jet, with any weighting by pT, and a standard deviation of about 1.
    Column("object_jet_charge", Per.OBJECT, absent=0),
    # The same without a weighting and weighted by pT itself. Only the detector response reads them.
    Column("object_plain_charge", Per.OBJECT, absent=0),
    Column("object_hard_charge", Per.OBJECT, absent=0),
    Column("object_flavour", Per.OBJECT, "int32", absent=UNKNOWN),
    Column("object_parent", Per.OBJECT, "int32", absent=UNKNOWN_PARENT),
    Column("object_role", Per.OBJECT, "int32", absent=NO_ROLE),
    Column("object_resonance", Per.OBJECT, "int32", absent=UNKNOWN_PARENT),
    Column("object_triplet", Per.OBJECT, "int32", absent=0),
    Column("object_index", Per.OBJECT, "int32", absent=UNKNOWN),
    *_momentum("truth", Per.TOP),
    Column("truth_sign", Per.TOP, "int32", absent=0),
    Column("truth_decay", Per.TOP, "int32", absent=UNKNOWN),
    Column("truth_matched", Per.TOP, "bool", absent=0),
    *(column for name in DAUGHTERS for column in _momentum(f"truth_{name}", Per.TOP)),
    *_particle("resonance"),
    *(column for name in TWO_BODY for column in _particle(f"resonance_{name}")),
)
OBJECT_FIELDS = _by_field(EVENT_COLUMNS.values(), Per.OBJECT)
TRUTH_FIELDS = _by_field(EVENT_COLUMNS.values(), Per.TOP)
RESONANCE_FIELDS = _by_field(EVENT_COLUMNS.values(), Per.RESONANCE)
OBJECT_LABELS = ("parent", "role", "resonance")
REQUIRED_COLUMNS = tuple(f"object_{name}" for name in (*UNITS, "kind"))
# Each of these may be given instead of the rapidity that it maps to.
ETA_COLUMNS = {
    name.removesuffix("y") + "eta": name for name in EVENT_COLUMNS if name.endswith("_y")
}
# What a model takes, each as `[events, objects]`. Charge is a float in the serving signature.
MODEL_INPUTS = dict.fromkeys((*UNITS, "charge"), "float32") | {"kind": "int32"}
# What a file may know about a jet beside its momentum and its b-tag.
JET_INPUTS = ("charm_score", "quark_score", "jet_charge")
MOST_SCORE = 1.001  # rounding may lift a ratio a little above 1
# A model that has learnt one of these takes it if it is given. 0 means that it is not known.
OPTIONAL_INPUTS = ("working_point", *JET_INPUTS)

_OBSERVABLES = (
    *(Column(f"ttbar_{name}", Per.EVENT, unit=UNITS[name]) for name in ("mass", "pt", "y")),
    Column("delta_abs_y", Per.EVENT, unit=UNITS["y"]),
    *(Column(f"cos_theta_{axis}", Per.TOP) for axis in "krn"),
    Column("cos_phi", Per.EVENT),
    Column("cos_han", Per.EVENT),
)
# In the order in which they are written.
PREDICTION_COLUMNS = _by_name(
    EVENT_COLUMNS["event_number"],
    Column("valid", Per.EVENT, "bool"),
    *_momentum("top", Per.TOP),
    Column("num_tops", Per.EVENT, "int32"),
    *(Column(f"top_{name}_sigma", Per.TOP, unit=UNITS[name]) for name in UNITS),
    _index("top_large_jet_index"),
    Column("top_sign", Per.TOP, "int32", absent=0),
    *(Column(f"top_{name}_probability", Per.TOP) for name in ("sign", "leptonic", "assignment")),
    *(column for name in DAUGHTERS for column in _momentum(name, Per.TOP)),
    *(_index(f"{name}_index") for name in DAUGHTERS),
    *_OBSERVABLES,
    Column("ttbar_mass_sigma", Per.EVENT, unit=UNITS["mass"]),
    Column("signal_probability", Per.EVENT),
    Column("object_top", Per.OBJECT, "int32"),
    EVENT_COLUMNS["object_role"],
    Column("object_probability", Per.OBJECT_AND_TOP),
    EVENT_COLUMNS["object_kind"],
    EVENT_COLUMNS["object_index"],
    *map(_drawn, _momentum("top", Per.TOP)),
    _drawn(Column("top_sign", Per.TOP, "int32", absent=0)),
    *map(_drawn, _OBSERVABLES),
    *(_drawn(column) for name in DAUGHTERS for column in _momentum(name, Per.TOP)),
)


class DeclaredColumns(dict[str, Column]):
    """A model's prediction columns by name.

    A subclass of `TopModel` may write columns that no task declares. Their names then decide.
    """

    def __missing__(self, name: str) -> Column:
        return prediction_column(name)


def prediction_column(name: str) -> Column:
    """The standard column. For any other, its prefix says what it is per, and its end the unit."""
    if name in PREDICTION_COLUMNS:
        return PREDICTION_COLUMNS[name]
    prefix = name.partition("_")[0]
    per = {"object": Per.OBJECT, "top": Per.TOP}.get(prefix, Per.EVENT)
    return Column(name, per, unit=unit_of(name), is_index=name.endswith("_index"))


def unit_of(name: str) -> str | None:
    """The unit of a column such as `higgs_pt` or `higgs_pt_sigma`."""
    return UNITS.get(name.removesuffix("_sigma").rpartition("_")[2])


def input_names(names: Iterable[str], prefix: str = INPUT) -> tuple[str, ...]:
    """The user's own inputs among these fields: sorted, and without their prefix."""
    candidates = [name.removeprefix(prefix) for name in names if name.startswith(prefix)]
    return tuple(sorted(name for name in candidates if INPUT_NAME.fullmatch(name)))


def own_input_titles(own: Iterable[str], optional: Collection[str]) -> dict[str, str]:
    """What a report calls each of the user's own inputs.

    That is its name, or `input_NAME` where one of the `optional` inputs has the same name.
    """
    return {name: INPUT + name if name in optional else name for name in own}


def object_fields(inputs: Iterable[str]) -> dict[str, Column]:
    """`OBJECT_FIELDS`, followed by those of the user's own inputs."""
    columns = (Column(f"object_{INPUT}{name}", Per.OBJECT, absent=0) for name in inputs)
    return OBJECT_FIELDS | {column.field: column for column in columns}


def model_inputs(inputs: Iterable[str], fields: Collection[str] = ()) -> dict[str, str]:
    """`MODEL_INPUTS`, followed by the user's own and by the optional ones among `fields`."""
    users_inputs = [INPUT + name for name in inputs]
    optional = [name for name in OPTIONAL_INPUTS if name in fields]
    return MODEL_INPUTS | dict.fromkeys(users_inputs + optional, "float32")


def plain_columns(names: Iterable[str]) -> dict[str, Column]:
    """`EVENT_COLUMNS`, and the user's own inputs and labels among these columns."""
    names = list(names)
    inputs = object_fields(input_names(names, f"object_{INPUT}")).values()
    labels = (Column(LABEL + name, Per.EVENT) for name in input_names(names, LABEL))
    return EVENT_COLUMNS | _by_name(*inputs, *labels)


def undeclared(names: list[str]) -> list[str]:
    """The names that look like columns of the plain layout, but are none."""
    known = {*plain_columns(names), *ETA_COLUMNS}
    return [name for name in names if name.startswith(("object_", "truth_")) and name not in known]
