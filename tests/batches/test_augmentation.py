import itertools

import awkward as ak
import numpy as np
import pytest

from cpt_tf import DataWarning, Events, InputError, Kind
from cpt_tf.batches.augment import mirror
from cpt_tf.batches.jet_cuts import JetCuts
from cpt_tf.batches.store import Store
from cpt_tf.events.columns import JET_INPUTS, OPTIONAL_INPUTS
from cpt_tf.events.kinematics import wrap

ROWS = np.arange(2000)


@pytest.fixture(scope="module")
def store(events):
    return Store.from_chunks([events])


def assert_consistent(batch):
    event, place = np.nonzero(batch["role"] >= 0)
    top, role = (batch[name][event, place].astype(int) for name in ("parent", "role"))
    daughter = batch["daughters"][event, top, role]
    gaps = batch["y"][event, place] - daughter[:, 1], batch["phi"][event, place] - daughter[:, 2]
    assert np.hypot(gaps[0], wrap(gaps[1])).max() < 0.4
    charge = batch["charge"][event, place]
    assert np.array_equal(charge[charge != 0], batch["sign"][event, top][charge != 0])
    pt, _, phi, _ = np.moveaxis(batch["daughters"], -1, 0)
    turn = np.angle(np.sum(pt * np.exp(1j * phi), -1)) - batch["tops"][..., 2]
    assert np.median(np.abs(wrap(turn))) < 0.01


def test_mirroring_keeps_the_truth_consistent(store):
    mirror(batch := store.batch(ROWS, 2), {}, np.random.default_rng(0))
    assert np.mean(batch["sign"][:, 0] == 1) == pytest.approx(0.5, abs=0.05)
    assert_consistent(batch)


def batch_with_jet_inputs(store):
    """Every jet has 0.5 for each optional input."""
    batch = store.batch(ROWS, 2)
    for name in OPTIONAL_INPUTS:
        batch[name] = np.float32(0.5) * np.isin(batch["kind"], (Kind.JET, Kind.BJET))
    return batch


def test_mirroring_flips_the_jets_charges_with_the_tops_signs(store):
    before = batch_with_jet_inputs(store)
    batch = batch_with_jet_inputs(store)
    mirror(batch, {}, np.random.default_rng(0))
    flip = batch["sign"][:, :1] * before["sign"][:, :1]
    assert np.mean(flip == -1) == pytest.approx(0.5, abs=0.05)
    # Unlike a lepton's charge, it is not hidden here.
    assert np.array_equal(batch["jet_charge"], flip * before["jet_charge"])
    for name in ("working_point", "charm_score", "quark_score"):
        assert np.array_equal(batch[name], before[name])


def keeping_all_jets():
    return JetCuts(np.zeros(len(ROWS)), np.full(len(ROWS), np.inf), np.zeros(len(ROWS)))


def test_each_optional_input_is_hidden_from_whole_events_in_the_stated_shares(store):
    rng = np.random.default_rng(0)
    shown = []
    for _ in range(5):
        batch = batch_with_jet_inputs(store)
        keeping_all_jets().apply(batch, ROWS, rng)
        is_jet = np.isin(batch["kind"], (Kind.JET, Kind.BJET))
        is_shown = {name: batch[name].any(1) for name in OPTIONAL_INPUTS}
        for name in OPTIONAL_INPUTS:
            assert np.array_equal(batch[name], 0.5 * is_jet * is_shown[name][:, None])
        shown.append(np.stack([is_shown[name] for name in ("working_point", *JET_INPUTS)], 1))
    shown = np.concatenate(shown)
    for has_working_point, *has_inputs in itertools.product((False, True), repeat=4):
        # 35% of the events lose all three. The rest lose each with a chance of 25%.
        share = 0.65 * np.prod(np.where(has_inputs, 0.75, 0.25)) + 0.35 * (not any(has_inputs))
        count = np.all(shown == [has_working_point, *has_inputs], axis=1).sum()
        expected = 0.5 * share * len(shown)
        assert count == pytest.approx(expected, abs=4 * np.sqrt(expected))


def test_events_without_jet_inputs_use_no_random_numbers_for_them(store):
    """So a stored run resumes as it began, with a number for the MET and one for working points."""
    batch = store.batch(ROWS, 2)
    for name in JET_INPUTS:
        batch[name][:] = 0
    rng = np.random.default_rng(0)
    keeping_all_jets().apply(batch, ROWS, rng)
    assert rng.random() == np.random.default_rng(0).random(2 * len(ROWS) + 1)[-1]


def test_a_drawn_acceptance_drops_jets_with_their_labels(store, events):
    acceptance = JetCuts(np.full(2000, 40.0), np.full(2000, 2.0), np.zeros(2000))
    acceptance.apply(batch := store.batch(ROWS, 2), ROWS, np.random.default_rng(0))
    objects = events.objects
    fails = (objects["kind"] <= 1) & ((objects["pt"] < 40) | (abs(objects["y"]) > 2))
    expected = ak.to_numpy(ak.sum(~fails, 1))
    assert np.array_equal(acceptance.counts(store.objects, ROWS), expected)
    has_met, is_real = (batch["kind"] == Kind.MET).any(1), batch["kind"] >= 0
    assert np.mean(is_real.sum(1) + ~has_met == expected) > 0.995  # no event is emptied
    assert np.all(is_real[:, :-1] >= is_real[:, 1:])
    assert np.mean(~has_met) == pytest.approx(0.02, abs=0.01)
    balance = np.abs(np.sum(batch["pt"] * np.exp(1j * batch["phi"]), 1))
    assert np.mean(balance < 0.01) == pytest.approx(0.08, abs=0.02)
    assert_consistent(batch)


def with_own(events, flips_with):
    columns = events.to_arrays()
    columns["object_input_mixed"] = columns["object_y"] * columns["object_phi"]
    columns["label_sign"] = columns["truth_sign"][:, 0]
    return Events.from_arrays(columns, flips_with=flips_with)


def test_inputs_and_labels_are_mirrored_as_they_say(events):
    own = with_own(events, {"mixed": ["y", "phi"], "sign": "charge"})
    inputs, truth, _ = next(iter(own.to_dataset(2000, augment=True)))
    assert inputs["input_mixed"].to_list() == (inputs["y"] * inputs["phi"]).to_list()
    assert np.array_equal(truth["label_sign"], truth["sign"][:, 0])
    assert np.mean(truth["label_sign"]) == pytest.approx(0, abs=0.1)
    with pytest.raises(InputError, match="Use y, phi or charge"):
        with_own(events, {"mixed": ["eta"]})


def test_nothing_is_mirrored_while_an_input_has_not_said_how(events):
    with pytest.warns(DataWarning, match="how mixed would change"):
        inputs, truth, _ = next(iter(with_own(events, {"sign": []}).to_dataset(2000, augment=True)))
    assert inputs["y"].to_list() == events.objects["y"].to_list()
    assert np.all(truth["sign"][:, 0] == 1)


def single_tops(batch):
    batch["tops"][:, 1] = np.nan
    batch["sign"][:, 1] = 0


def two_tops_of_one_sign(batch):
    batch["sign"][:] = 1


def with_true_w(batch):
    batch["species"] = np.full((len(ROWS), 1), 24)


def with_a_lepton_from_no_top(batch):
    batch["charge"][:] = 0
    batch["charge"][:, 0] = 1
    batch["parent"][:, 0] = -1


@pytest.mark.parametrize(
    "charged", [single_tops, two_tops_of_one_sign, with_true_w, with_a_lepton_from_no_top]
)
def test_a_process_that_is_not_its_own_conjugate_keeps_its_charges(charged, store):
    batch = batch_with_jet_inputs(store)
    charged(batch)
    before = {name: values.copy() for name, values in batch.items()}
    mirror(batch, {}, np.random.default_rng(0))
    assert np.array_equal(batch["sign"], before["sign"])
    assert np.array_equal(batch["jet_charge"], before["jet_charge"])
    assert np.all(batch["charge"] * before["charge"] >= 0)
    assert np.mean(batch["y"][:, 0] == before["y"][:, 0]) == pytest.approx(0.5, abs=0.05)
