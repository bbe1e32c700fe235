"""A plain shift of the jets' energy scale, for files that store no variations."""

from dataclasses import replace

import awkward as ak
import numpy as np

from cpt_tf.events.arrays import flat
from cpt_tf.events.container import Events
from cpt_tf.events.kinds import JETS, Kind


def with_jets_scaled(events: Events, factor: float) -> Events:
    """Scale each small-radius jet's four-momentum. The missing momentum takes up the change.

    In the transverse plane, missing → missing − (factor − 1) × the sum of the jets.
    """
    counts = events.counts
    kind = flat(events.objects["kind"])
    pt = flat(events.objects["pt"])
    phi = flat(events.objects["phi"])
    mass = flat(events.objects["mass"])
    is_jet = np.isin(kind, JETS)
    is_met = kind == Kind.MET
    event_of_object = np.repeat(np.arange(len(events)), counts)

    with np.errstate(invalid="ignore"):
        transverse = pt * np.exp(1j * phi)  # px + i py
    sum_of_jets = np.zeros(len(events), complex)
    np.add.at(sum_of_jets, event_of_object[is_jet], transverse[is_jet])
    missing = transverse - (factor - 1) * sum_of_jets[event_of_object]

    changed = {
        "pt": np.select([is_jet, is_met], [pt * factor, np.abs(missing)], default=pt),
        "phi": np.where(is_met, np.angle(missing), phi),
        "mass": np.where(is_jet, mass * factor, mass),
    }
    objects = events.objects
    for name, values in changed.items():
        objects = ak.with_field(objects, ak.unflatten(values.astype(np.float32), counts), name)
    return replace(events, objects=objects)
