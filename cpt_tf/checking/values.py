"""The compared quantities of each event, from its objects and its predictions.

Each is one number for an event, or NaN. An event's tops are correlated, so with an entry for each
of them the bins would not be independent, and the errors would be too small.
"""

from collections.abc import Mapping
from typing import Any

import awkward as ak
import numpy as np

from cpt_tf.evaluation.comparison import predicted_ttbar_mass
from cpt_tf.evaluation.samples import Values
from cpt_tf.events.arrays import flat, lengths
from cpt_tf.events.assignments import B
from cpt_tf.events.columns import INPUT, own_input_titles
from cpt_tf.events.container import Events
from cpt_tf.events.kinds import JETS, LEPTONS, Kind
from cpt_tf.events.kinematics import COORDINATES, total, wrap
from cpt_tf.models.interface import Predictor

AS_PREDICTED = ("signal_probability", "ttbar_mass_sigma", "ttbar_pt", "delta_abs_y", "cos_phi")


def event_values(model: Predictor, events: Events, columns: Mapping[str, Any]) -> Values:
    """Of events as the model sees them."""
    values = _inputs(events) | _further_inputs(model, events)
    values |= _predictions(model, columns) | _assigned_masses(events, columns)
    return {name: np.asarray(x, np.float32) for name, x in values.items()}


def _inputs(events: Events) -> Values:
    jets = events.objects[_is_of(events, *JETS)]
    leptons = events.objects[_is_of(events, *LEPTONS)]
    visible = events.objects[_is_of(events, *JETS, *LEPTONS, Kind.PHOTON)]
    jet = _leading(jets)
    lepton = _leading(leptons)
    met = _leading(events.objects[_is_of(events, Kind.MET)])
    return {
        "jets": lengths(jets),
        "tagged_jets": events.count(Kind.BJET),
        "large_jets": events.count(Kind.LARGE_JET),
        "electrons": events.count(Kind.ELECTRON),
        "muons": events.count(Kind.MUON),
        "ht": ak.to_numpy(ak.sum(jets["pt"], axis=1)),
        "jet_pt": jet["pt"],
        "jet_y": jet["y"],
        "jet_phi": wrap(jet["phi"]),
        "jet_mass_over_pt": jet["mass"] / np.maximum(jet["pt"], 1e-6),
        "lepton_pt": lepton["pt"],
        "lepton_y": lepton["y"],
        "lepton_charge": ak.to_numpy(ak.sum(leptons["charge"], axis=1)),
        "dilepton_mass": np.where(lengths(leptons) == 2, total(leptons)["mass"], np.nan),
        "met": met["pt"],
        "met_phi": wrap(met["phi"]),
        "met_balance": np.abs(wrap(met["phi"] - total(visible)["phi"])),
    }


def _further_inputs(model: Predictor, events: Events) -> Values:
    """The mean over the objects that have each. 0 stands for one that has none."""
    own = own_input_titles(model.config.inputs, model.optional_inputs)
    titles = {INPUT + name: title for name, title in own.items()}
    titles |= {name: name for name in model.optional_inputs}
    values = {}
    for field, title in titles.items():
        mean = np.full(len(events), np.nan)
        if field in events.objects.fields:
            given = events.objects[field]
            count = ak.to_numpy(ak.count_nonzero(given, axis=1))
            mean = ak.to_numpy(ak.sum(given, axis=1)) / np.where(count > 0, count, np.nan)
        values[INPUT + title] = mean
    return values


def _predictions(model: Predictor, columns: Mapping[str, Any]) -> Values:
    values = {
        "top_pt": _mean_of_tops(columns["top_pt"]),
        "ttbar_mass": predicted_ttbar_mass(columns),
    }
    if "top_assignment_probability" in columns:
        probability = columns["top_assignment_probability"]
        values["least_assignment_probability"] = np.fmin.reduce(probability, axis=1)
        values["greatest_assignment_probability"] = np.fmax.reduce(probability, axis=1)
    if "top_pt_sigma" in columns:
        values["pt_sigma"] = _mean_of_tops(columns["top_pt_sigma"] / columns["top_pt"])
    for name in ("y_sigma", "phi_sigma", "leptonic_probability", "sign_probability"):
        if f"top_{name}" in columns:
            values[name] = _mean_of_tops(columns[f"top_{name}"])
    for name in (*AS_PREDICTED, *(f"class_probability_{name}" for name in model.config.classes)):
        if name in columns:
            values[name] = columns[name]
    for boson in model.config.resonances:
        name = f"{boson.name}_daughters_mass"
        values[name] = columns[name][:, 0]
    return values


def _assigned_masses(events: Events, columns: Mapping[str, Any]) -> Values:
    """Sums of the measured objects, which unlike the estimates are not pulled to the known masses.

    Of several such tops, each is that of the one with the greatest assignment probability.
    """
    if "object_top" not in columns:
        return {}
    objects = events.objects
    is_jet = _is_of(events, *JETS)
    is_lepton = _is_of(events, *LEPTONS)
    masses: dict[str, list[np.ndarray]] = {}
    for top in range(columns["top_pt"].shape[1]):
        is_own = columns["object_top"] == top
        jets = lengths(objects[is_own & is_jet])
        leptons = lengths(objects[is_own & is_lepton])
        is_hadronic = (jets == 3) & (leptons == 0)
        whole = total(objects[is_own & (is_jet | is_lepton)])["mass"]
        own = {
            "top_jets_mass": np.where(is_hadronic, whole, np.nan),
            "lepton_b_mass": np.where((jets == 1) & (leptons == 1), whole, np.nan),
        }
        if "object_role" in columns:
            w_jets = objects[is_own & is_jet & (columns["object_role"] != B)]
            own["w_jets_mass"] = np.where(is_hadronic, total(w_jets)["mass"], np.nan)
        for name, mass in own.items():
            masses.setdefault(name, []).append(mass)
    probability = columns.get("top_assignment_probability", 1.0)
    return {name: _of_likeliest(np.stack(x, axis=1), probability) for name, x in masses.items()}


def _of_likeliest(values: np.ndarray, probability: np.ndarray | float) -> np.ndarray:
    likeliest = np.argmax(np.where(np.isfinite(values), probability, -1), axis=1)
    return values[np.arange(len(values)), likeliest]


def _mean_of_tops(values: np.ndarray) -> np.ndarray:
    return np.ma.masked_invalid(values).mean(axis=1).filled(np.nan)


def _is_of(events: Events, *kinds: Kind) -> ak.Array:
    return ak.unflatten(np.isin(flat(events.objects["kind"]), kinds), events.counts)


def _leading(objects: ak.Array) -> Values:
    """The momentum of each event's object with the greatest pT, or NaN."""
    first = ak.firsts(objects[ak.argmax(objects["pt"], axis=1, keepdims=True)])
    return {name: ak.to_numpy(ak.fill_none(first[name], np.nan)) for name in COORDINATES}
