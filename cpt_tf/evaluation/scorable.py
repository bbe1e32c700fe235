"""Which events a model can be scored on, and what to say of the others."""

import awkward as ak
import numpy as np

from cpt_tf.events.classes import CLASS
from cpt_tf.events.container import Events
from cpt_tf.models.interface import Predictor
from cpt_tf.support.errors import InputError
from cpt_tf.training.topologies import describe_topology, true_counts, usual_topology


def require_comparable(model: Predictor, events: Events) -> None:
    """Refuse a sample that has nothing to compare this model's predictions with."""
    has_decays = model.predicts_decays and events.has_roles
    if events.truth is None and not has_decays and not has_classes(model, events):
        raise InputError(
            "These events have no true tops to compare with. Jet indices alone score only a model "
            "with decays."
        )


def is_scorable(model: Predictor, events: Events) -> np.ndarray:
    """Whether each event is valid, and has a class or the truth to compare with."""
    if has_classes(model, events):
        return events.valid & np.isfinite(events.weight)
    return has_truth(model, events)


def has_classes(model: Predictor, events: Events) -> bool:
    """Whether the model predicts classes, and the events are labelled with theirs."""
    return bool(model.config.classes) and CLASS in events.labels


def has_truth(model: Predictor, events: Events) -> np.ndarray:
    """Whether each event is valid, and has true tops or, in a file without those, true roles."""
    if events.truth is not None or not events.has_roles:
        return events.labelled
    is_daughter = events.objects["role"] >= 0
    if model.config.resonances and "resonance" in events.objects.fields:
        is_daughter = is_daughter | (events.objects["resonance"] >= 0)
    has_daughter = ak.to_numpy(ak.any(is_daughter, axis=1))
    return events.valid & has_daughter & np.isfinite(events.weight)


def has_other_count(model: Predictor, events: Events) -> np.ndarray:
    """Whether each event has a number of true tops that the model cannot predict."""
    counts = true_counts(events)
    # Where only roles are known, a top that left no jet is not counted.
    may_have_fewer = model.config.count_tops or events.truth is None
    if may_have_fewer:
        return counts > model.config.num_tops
    return counts != model.config.num_tops


def has_comparable_tops(model: Predictor, events: Events) -> np.ndarray:
    """Whether each event has the truth, with a number of tops that the model can predict."""
    return has_truth(model, events) & ~has_other_count(model, events)


def topology_mismatch(model: Predictor, events: Events) -> str | None:
    """What most events have and what the model predicts, in words. None if those are the same."""
    species = [boson.pdg_id for boson in model.config.resonances for _ in range(boson.count)]
    true = usual_topology(events)
    predicted = describe_topology(model.config.num_tops, species)
    if true == predicted:
        return None
    return f"events have {true}, and the model predicts {predicted}"


def other_count_message(model: Predictor, events: Events) -> str:
    """The error for a sample in which every event has another number of tops."""
    return (
        f"The {topology_mismatch(model, events)}. Choose a model for these events, and give the "
        "last copy of each top only."
    )
