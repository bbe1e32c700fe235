import awkward as ak
import numpy as np
import pytest

from cpt_tf import Events, InputError, Selection
from cpt_tf.events.selection import preselected

COLUMNS = {
    "pt": [[50.0, 20.0, 15.0, 5.0], [40.0]],
    "y": [[0.1, 0.2, 0.3, 0.0], [2.6]],
    "phi": [[1.0, 2.0, 3.0, -1.0], [0.0]],
    "mass": [[5.0, 4.0, 0.0, 0.0], [3.0]],
    "kind": [[1, 0, 3, 5], [0]],
}


def test_padded_arrays_equal_jagged_ones():
    padded = {
        name: ak.to_numpy(ak.fill_none(ak.pad_none(rows, 6), -1 if name == "kind" else np.nan))
        for name, rows in COLUMNS.items()
    }
    events = Events.from_arrays(padded)
    assert events.objects.to_list() == Events.from_arrays(COLUMNS).objects.to_list()
    assert events.event_number.tolist() == [0, 1]
    assert events.weight.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": [[0.1], [0.2]]}, "differ in length"),
        ({"kind": [[1, 0, 3, 9], [0]]}, "object_kind holds 9"),
        ({"weight": [1.0]}, "weight must hold one number"),
        ({"truth_pt": [[1.0], [1.0]]}, "truth_y is missing"),
    ],
)
def test_inconsistent_columns_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        Events.from_arrays(COLUMNS | change)


def test_split_is_by_event_number(events):
    remainders = [set((part.event_number % 8).tolist()) for part in events.split()]
    assert remainders == [{0, 1, 2, 4, 5, 6}, {3}, {7}]


def test_selection_keeps_missing_momentum_and_can_empty_an_event():
    selected = Selection().apply(Events.from_arrays(COLUMNS))
    assert selected.objects["kind"].to_list() == [[1, 3, 5], []]
    assert selected.valid.tolist() == [True, False]
    assert preselected(selected).tolist() == [True, False]


def test_a_top_that_loses_a_jet_is_no_longer_matched(events):
    before, after = (ak.sum(e.truth["matched"]) for e in (events, Selection(60).apply(events)))
    assert 0 < after < before / 2
