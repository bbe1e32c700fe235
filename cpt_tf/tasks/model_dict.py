"""Convert between the tasks' outputs, by name, and the dict that a model's `call` returns.

`TopModel` promises that dict plain keys such as `momenta` and `widths`, so that a subclass needs
no tasks. The fields of three records therefore stand in it directly, and all else under `tasks`.
"""

from collections.abc import Mapping
from typing import Any

from cpt_tf.tasks.records import COUNT, MOMENTA, UNCERTAINTIES, Counts, Tops, Widths

ModelDict = dict[str, Any]

PLAIN_RECORDS: dict[str, type[Tops | Widths | Counts]] = {
    MOMENTA: Tops,
    UNCERTAINTIES: Widths,
    COUNT: Counts,
}
OTHER_TASKS = "tasks"


def to_model_dict(by_name: Mapping[str, Any]) -> ModelDict:
    tensors: ModelDict = {}
    for name, output in by_name.items():
        if name in PLAIN_RECORDS:
            tensors |= {key: value for key, value in output._asdict().items() if value is not None}
        else:
            tensors.setdefault(OTHER_TASKS, {})[str(name)] = output
    return tensors


def from_model_dict(tensors: Mapping[str, Any]) -> dict[str, Any]:
    by_name = dict(tensors.get(OTHER_TASKS, {}))
    for name, record in PLAIN_RECORDS.items():
        fields = {key: tensors[key] for key in record._fields if key in tensors}
        if fields:
            by_name[name] = record(**fields)
    return by_name
