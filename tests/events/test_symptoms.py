"""Broken inputs are named by their cause, and sound ones get no warning."""

import warnings
from dataclasses import replace
from functools import cache

import awkward as ak
import numpy as np
import pytest

from cpt_tf import Kind, Selection
from cpt_tf.events.arrays import flat
from cpt_tf.events.symptoms import warn_if_broken
from cpt_tf.io.reading.event_file import ReadOptions, open_source

CUTS = Selection(jet_pt=20, jet_max_abs_y=4.7)
TOPS = ["delphes/ttbar_lepton_jets", "delphes/ttbar_dilepton", "herwig/all_hadronic"]


@pytest.fixture(scope="module")
def sample(shared):
    @cache
    def sample(name, size=1000):
        options = ReadOptions(selection=replace(CUTS, jet_pt=15), truth=False)
        with open_source(shared / f"{name}.root", None, options) as source:
            return source.read(0, size)

    return sample


def changed(events, scale=1.0, invert=False, turn=0.0):
    fields = {name: flat(events.objects[name]) for name in ("pt", "y", "phi", "mass", "kind")}
    kind = fields["kind"]
    for name in ("pt", "mass"):
        fields[name] = np.where(kind <= Kind.BJET, scale, 1) * fields[name]
    fields["kind"] = np.where((kind <= Kind.BJET) & invert, 1 - kind, kind)
    fields["phi"] = fields["phi"] + turn * (kind == Kind.MET)
    return replace(events, objects=ak.unflatten(ak.zip(fields), events.counts), truth=None)


def told(events, has_decays=True, **columns):
    events = CUTS.apply(events)
    columns["valid"] = events.valid
    if has_decays:
        columns["top_assignment_probability"] = np.full((len(events), 2), 0.5)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn_if_broken(events, columns, "f.root")
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize("name", TOPS)
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"scale": 1.3}, "jet energy scale"),
        ({"scale": 1 / 1.3}, "jet energy scale"),
        ({"invert": True}, "b-tags look inverted"),
        ({"turn": np.pi}, "missing momentum looks reversed"),
    ],
)
def test_each_fault_is_named(name, change, cause, sample):
    (message,) = told(changed(sample(name), **change))
    assert message.startswith(f"f.root: the {cause}")


def test_the_scale_is_measured(sample):
    (message,) = told(changed(sample("herwig/all_hadronic"), scale=1.6))
    assert float(message.split(" lie at ")[1][:4]) == pytest.approx(1.6, rel=0.05)


def test_two_faults_at_once(sample):
    assert len(told(changed(sample(TOPS[0]), scale=1.3, invert=True))) == 2


@pytest.mark.parametrize("name", [*TOPS, "regimes/toponium", "regimes/zprime_2000", "regimes/ttbb"])
def test_sound_samples_get_no_warning(name, sample):
    events = sample(name, 3000)
    assert told(changed(events, scale=0.95)) == []
    assert told(changed(events, scale=1.05)) == []
    assert told(events[events.count(Kind.BJET) >= 2]) == []


def test_the_packaged_sample_with_and_without_missing_momentum(events):
    assert told(events) == []
    assert told(events.keep_objects(events.objects["kind"] != int(Kind.MET))) == []


def test_a_few_events_are_not_judged(events):
    assert told(changed(events[:400], scale=1.3)) == []
    assert len(told(changed(events[:1000], scale=1.3))) == 1


@pytest.mark.parametrize("name", ["backgrounds/w_jets", "backgrounds/z_jets"])
def test_background_is_told_once(name, sample):
    (message,) = told(changed(sample(name), scale=1.3, turn=np.pi))
    assert "mostly background" in message
    assert told(sample(name), has_decays=False) == []


def test_signal_probability(sample):
    events, rng = sample("delphes/ttbar_dilepton"), np.random.default_rng(0)
    low = rng.beta(1, 4, len(events))
    (message,) = told(events, signal_probability=low)
    assert "median signal_probability is 0.1" in message
    assert "mostly background" in message
    assert told(events, signal_probability=1 - low) == []
    assert told(events, signal_probability=np.full(len(events), 0.2)) == []
    # A fault lowers it too, and is the better explanation.
    (message,) = told(changed(events, turn=np.pi), signal_probability=low)
    assert "reversed" in message
