import numpy as np
import pytest

import cpt_tf
from cpt_tf.evaluation.where import Where
from cpt_tf.io.reading.event_file import ReadOptions, open_source
from cpt_tf.models.interface import Predictor
from cpt_tf.tasks.settings import ModelConfig
from support import write_trees


class Doubler(Predictor):
    """Its m(tt) is ten times the first jet's pT, and its tops have once and twice that pT."""

    config = ModelConfig()
    selection = cpt_tf.Selection(jet_pt=25)
    predicted = 0

    def predict_columns(self, events, **_):
        self.predicted += len(events)
        pt = events.objects["pt"][:, 0].to_numpy()
        return {"ttbar_mass": 10 * pt, "top_pt": np.outer(pt, [1, 2])}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    branches = {
        "object_pt": [[30.0, 10, 40], [40.0, 35, 40], [50.0, 10, 40], [60.0, 35, 40]],
        "object_kind": [[0, 1, 5]] * 4,
        **{f"object_{name}": [[0.0, 1, 0]] * 4 for name in ("y", "phi", "mass")},
        "trigger": [1, 0, 1, 1],
        "ttbar_mass": [900.0, 0, 0, 0],
    }
    path = write_trees(tmp_path_factory.mktemp("where") / "four.root", events=branches)
    with open_source(path, None, ReadOptions()) as source:
        yield source


def selected(text, source, entries=(0, 4), among=None):
    model = Doubler()
    events = source.read(*entries)
    return model, Where(text, model).select(source, entries, events, model.predict_columns, among)


@pytest.mark.parametrize(
    ("text", "rows", "predicted"),
    [
        (None, [0, 1, 2, 3], 4),
        ("trigger", [0, 2, 3], 3),
        ("top_pt[1] > 70 and trigger == 1", [2, 3], 3),
        ("top_pt[0] > 55 or not trigger", [1, 3], 4),
        ("sum(top_pt > 45) == 2", [2, 3], 4),
        ("sum(object_kind == 1) > 0", [1, 3], 2),  # the soft tagged jets are not seen
        ("input.ttbar_mass > 450", [0], 1),
        ("trigger > 1 and top_pt[0] > 0", [], 0),
    ],
)
def test_events_pass_with_their_own_predictions(text, rows, predicted, source):
    model, passed = selected(text, source)
    assert passed.rows.tolist() == passed.events.event_number.tolist() == rows
    assert passed.columns["ttbar_mass"].tolist() == [300 + 100 * row for row in rows]
    assert model.predicted == predicted


def test_branches_line_up_in_a_later_chunk(source):
    _, passed = selected("trigger or top_pt[0] < 0", source, (1, 4), np.array([True, True, False]))
    assert passed.events.event_number.tolist() == [2]


def test_a_name_with_two_meanings_is_pointed_out(source):
    with pytest.warns(cpt_tf.DataWarning, match=r"write input\.ttbar_mass"):
        assert selected("ttbar_mass > 450", source)[1].rows.tolist() == [2, 3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("top_ptt[0] > 1", "four.root: --where names 'top_ptt'.*Did you mean 'top_pt'"),
        ("top_pt > 1", "several values for an event"),
        ("top_pt[0]", "not true or false"),
        ("'yes'", "not true or false"),
        ("trigger[0] > 1", "cannot be worked out"),
        ("open('x')", "not an expression"),
        (" ", "takes a condition"),
    ],
)
def test_bad_expressions_are_explained(text, message, source):
    with pytest.raises(cpt_tf.InputError, match=message):
        selected(text, source)
