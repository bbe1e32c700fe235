"""The compared quantities of each event, from its objects and its predictions.

Each is one number for an event, or NaN. An event's tops are correlated, and so are its jets. With
an entry for each of them the bins would not be independent, and the errors would be too small.
"""

from collections import defaultdict

import awkward as ak
import numpy as np

from cpt_tf.evaluation.comparison import LEAST_PT, predicted_ttbar_mass
from cpt_tf.evaluation.samples import Values
from cpt_tf.events.arrays import flat, lengths
from cpt_tf.events.assignments import B
from cpt_tf.events.columns import INPUT, JET_INPUTS, own_input_titles
from cpt_tf.events.container import Events
from cpt_tf.events.kinds import JETS, LEPTONS, Kind
from cpt_tf.events.kinematics import COORDINATES, total, wrap
from cpt_tf.models.interface import Predictor
from cpt_tf.prediction.columns import Columns

# These columns have one value for each event, and are compared as they are.
AS_PREDICTED = ("signal_probability", "ttbar_mass_sigma", "ttbar_pt", "delta_abs_y", "cos_phi")
# Of each column `top_NAME`, the mean over the tops is compared.
MEAN_OF_TOPS = ("y_sigma", "phi_sigma", "leptonic_probability", "sign_probability")


def event_values(model: Predictor, events: Events, columns: Columns) -> Values:
    """Every quantity that this model has, by its name in `quantities.py`.

    Args:
        events: with the objects that the model selects.
        columns: its predictions for them.
    """
    values = {
        **_basic_inputs(events),
        **_further_inputs(model, events),
        **_jet_inputs(model, events),
        **_predictions(model, columns),
        **_assigned_masses(events, columns),
    }
    return {name: np.asarray(numbers, np.float32) for name, numbers in values.items()}


def _basic_inputs(events: Events) -> Values:
    """From the momenta, kinds and charges, which every model takes."""
    jets = _objects_of(events, *JETS)
    leptons = _objects_of(events, *LEPTONS)
    visible = _objects_of(events, *JETS, *LEPTONS, Kind.PHOTON)
    jet = _leading(jets)
    lepton = _leading(leptons)
    met = _leading(_objects_of(events, Kind.MET))
    return {
        "jets": lengths(jets),
        "tagged_jets": events.count(Kind.BJET),
        "large_jets": events.count(Kind.LARGE_JET),
        "electrons": events.count(Kind.ELECTRON),
        "muons": events.count(Kind.MUON),
        "ht": _sum(jets["pt"]),
        "jet_pt": jet["pt"],
        "jet_y": jet["y"],
        "jet_phi": wrap(jet["phi"]),
        "jet_mass_over_pt": jet["mass"] / np.maximum(jet["pt"], LEAST_PT),
        "lepton_pt": lepton["pt"],
        "lepton_y": lepton["y"],
        "lepton_charge": _sum(leptons["charge"]),
        "dilepton_mass": np.where(lengths(leptons) == 2, total(leptons)["mass"], np.nan),
        "met": met["pt"],
        "met_phi": wrap(met["phi"]),
        "met_balance": np.abs(wrap(met["phi"] - total(visible)["phi"])),
    }


def _further_inputs(model: Predictor, events: Events) -> Values:
    """The user's own inputs and the working point, averaged over the objects that have them."""
    own_titles = own_input_titles(model.config.inputs, model.optional_inputs)
    title_of_field = {INPUT + name: title for name, title in own_titles.items()}
    title_of_field |= {name: name for name in model.optional_inputs if name not in JET_INPUTS}
    values = {}
    for field, title in title_of_field.items():
        given = _field_or_zeros(events.objects, field)
        values[INPUT + title] = _mean(given[given != 0])
    return values


def _jet_inputs(model: Predictor, events: Events) -> Values:
    """The jets' scores and charge, as far as the model has learnt them.

    The jets for which one is not known are left out of its mean. Their share is compared apart, so
    that a missing branch is not taken for a shift.
    """
    names = [name for name in JET_INPUTS if name in model.optional_inputs]
    if not names:
        return {}
    jets = _objects_of(events, *JETS)
    values: Values = {}
    for name in names:
        given = _field_or_zeros(jets, name)
        if name == "jet_charge":
            is_known = np.isfinite(given) & (given != 0)
            values |= _jet_charge_values(given[is_known], events)
        else:  # the model takes any other score as unknown too, such as NanoAOD's -1
            is_known = (given > 0) & (given <= 1)
            values[name] = _mean(given[is_known])
        values[f"{name}_known"] = _mean(is_known)
    return values


def _jet_charge_values(charges: ak.Array, events: Events) -> Values:
    """From each event's known jet charges.

    Their mean is near 0 however they are scaled, and whichever sign they are given. The mean of
    their sizes shows the scale. The sign shows against a single lepton, since the other W of a pair
    has the opposite charge.
    """
    leptons = _objects_of(events, *LEPTONS)
    lepton_charge = _sum(leptons["charge"])
    has_both = (lengths(leptons) == 1) & (lepton_charge != 0) & (lengths(charges) > 0)
    return {
        "jet_charge": _mean(charges),
        "abs_jet_charge": _mean(abs(charges)),
        "jet_charge_times_lepton_charge": np.where(has_both, _sum(charges) * lepton_charge, np.nan),
    }


def _predictions(model: Predictor, columns: Columns) -> Values:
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
    for name in MEAN_OF_TOPS:
        if f"top_{name}" in columns:
            values[name] = _mean_of_tops(columns[f"top_{name}"])
    class_probabilities = [f"class_probability_{name}" for name in model.config.classes]
    for name in (*AS_PREDICTED, *class_probabilities):
        if name in columns:
            values[name] = columns[name]
    for boson in model.config.resonances:
        name = f"{boson.name}_daughters_mass"
        values[name] = columns[name][:, 0]  # of the first, if the model predicts several
    return values


def _assigned_masses(events: Events, columns: Columns) -> Values:
    """Masses of the measured objects, which unlike the estimates are not pulled to known values.

    If several tops of an event have such a mass, the one with the likeliest assignment gives it.
    """
    if "object_top" not in columns:
        return {}
    objects = events.objects
    is_jet = _is_of(events, *JETS)
    is_lepton = _is_of(events, *LEPTONS)
    of_each_top = defaultdict(list)
    for top in range(columns["top_pt"].shape[1]):
        is_assigned = columns["object_top"] == top
        jets = lengths(objects[is_assigned & is_jet])
        leptons = lengths(objects[is_assigned & is_lepton])
        is_hadronic = (jets == 3) & (leptons == 0)
        is_leptonic = (jets == 1) & (leptons == 1)
        mass = total(objects[is_assigned & (is_jet | is_lepton)])["mass"]
        of_each_top["top_jets_mass"].append(np.where(is_hadronic, mass, np.nan))
        of_each_top["lepton_b_mass"].append(np.where(is_leptonic, mass, np.nan))
        if "object_role" in columns:
            w_jets = objects[is_assigned & is_jet & (columns["object_role"] != B)]
            of_each_top["w_jets_mass"].append(np.where(is_hadronic, total(w_jets)["mass"], np.nan))
    probability = columns.get("top_assignment_probability", 1.0)
    return {
        name: _of_likeliest_top(np.stack(masses, axis=1), probability)
        for name, masses in of_each_top.items()
    }


def _of_likeliest_top(values: np.ndarray, probability: np.ndarray | float) -> np.ndarray:
    """From `[events, tops]`, the finite value of each event that has the highest probability."""
    likeliest = np.argmax(np.where(np.isfinite(values), probability, -np.inf), axis=1)
    return values[np.arange(len(values)), likeliest]


def _mean_of_tops(values: np.ndarray) -> np.ndarray:
    return np.ma.masked_invalid(values).mean(axis=1).filled(np.nan)


def _sum(values: ak.Array) -> np.ndarray:
    """Over each event's objects."""
    return ak.to_numpy(ak.sum(values, axis=1))


def _mean(values: ak.Array) -> np.ndarray:
    """Over each event's objects, and NaN for an event without any."""
    counts = lengths(values)
    return _sum(values) / np.where(counts > 0, counts, np.nan)


def _field_or_zeros(objects: ak.Array, field: str) -> ak.Array:
    """An input that the file lacks is 0, which means that it is not known."""
    return objects[field] if field in objects.fields else ak.zeros_like(objects["pt"])


def _is_of(events: Events, *kinds: Kind) -> ak.Array:
    """For each object, whether it has one of these kinds."""
    return ak.unflatten(np.isin(flat(events.objects["kind"]), kinds), events.counts)


def _objects_of(events: Events, *kinds: Kind) -> ak.Array:
    return events.objects[_is_of(events, *kinds)]


def _leading(objects: ak.Array) -> Values:
    """The momentum of each event's object with the greatest pT, or NaN."""
    leading = ak.firsts(objects[ak.argmax(objects["pt"], axis=1, keepdims=True)])
    return {name: ak.to_numpy(ak.fill_none(leading[name], np.nan)) for name in COORDINATES}
