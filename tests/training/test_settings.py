"""Settings that YAML or NumPy would trip over."""

import numpy as np
import pytest

import cpt_tf
from cpt_tf.events.classes import balanced
from cpt_tf.training.request import Request, parse_assignments
from cpt_tf.training.topologies import topology_settings


@pytest.fixture
def topology(tmp_path):
    def read(*resonances):
        (path := tmp_path / "mine.yaml").write_text(f"resonances: {{{', '.join(resonances)}}}")
        return topology_settings(path)["resonances"]

    return read


@pytest.mark.parametrize("name", ["on", "No", "null"])
def test_a_name_stays_a_name(name, topology):
    assert topology(f"{name}: {{pdg_id: 25, mass: 125}}")[0]["name"] == name
    settings = parse_assignments([f"training.class_weights={{{name}: 2}}", "training.augment=off"])
    training = Request.of(None, None, settings).config().training
    assert (training.class_weights, training.augment) == ({name: 2}, False)


@pytest.mark.parametrize("code", [10**22, 2**31])
def test_a_code_that_no_file_can_hold_is_refused(code, topology):
    with pytest.raises(cpt_tf.InputError, match=r"mine\.yaml.*pdg_id"):
        topology(f"x: {{pdg_id: {code}, mass: 125}}")


@pytest.mark.parametrize(("name", "value"), [("seed", 2**32), ("batch_size", 10**22)])
def test_a_number_that_numpy_cannot_hold_is_refused(name, value):
    with pytest.raises(cpt_tf.InputError, match=name):
        Request.of(None, None, {f"training.{name}": value})


def test_too_many_resonances_are_refused_at_once(topology, events):
    four = [f"x{code}: {{pdg_id: {code}, mass: 100, count: 4}}" for code in (23, 25)]
    bosons = [*topology(*four), {"name": "w", "pdg_id": 24, "mass": 80}]
    message = "at most 8 resonances beside the tops, not 9"
    with pytest.raises(cpt_tf.InputError, match=rf"mine\.yaml.*{message}"):
        topology(*four, "w: {pdg_id: 24, mass: 80}")
    with pytest.raises(cpt_tf.InputError, match=message):
        Request.of(None, None, {"model.resonances": bosons})
    model = cpt_tf.CovariantParticleTransformer(resonances=bosons)  # a stored one must still open
    with pytest.raises(cpt_tf.InputError, match=message):
        model.fit(events[:4])


@pytest.mark.parametrize(
    ("shares", "message"),
    [({"a": 0}, "class a must be finite and above 0, not 0"), ({"c": 1}, "no class 'c'")],
)
def test_a_wrong_class_weight_is_explained(shares, message):
    with pytest.raises(cpt_tf.InputError, match=message):
        balanced(np.ones(2), np.arange(2), ["a", "b"], shares)
