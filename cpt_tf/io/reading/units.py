"""GeV or MeV: what a file's momenta say of its units."""

import numpy as np

from cpt_tf.events.arrays import flat
from cpt_tf.events.container import Events
from cpt_tf.events.kinds import BASIC, TRAITS, Kind
from cpt_tf.support.errors import InputError

SCALES = {"GeV": 1.0, "MeV": 1e-3}
# The median pT of a sample's objects lies between these, in GeV, by a wide margin.
LEAST_MEDIAN_PT = 0.5
MOST_MEDIAN_PT = 2_000.0
# A few events may be harder than that, but no object is harder than an LHC beam.
BEAM_ENERGY = 7_000.0
# Between the medians of two kinds of object in one unit.
MAX_PT_RATIO = 200


def visible_pt(events: Events) -> np.ndarray:
    """The pT of all real objects but the missing momentum, as a flat array."""
    pt = flat(events.objects["pt"])[flat(events.objects["kind"]) != Kind.MET]
    return pt[np.isfinite(pt) & (pt > 0)]


def choose_units(events: Events, declared: str, asked: str | None) -> tuple[str, list[str]]:
    """The units of unscaled events, and any warnings. The user's choice beats the layout's."""
    pt = visible_pt(events)
    likely = "MeV" if len(pt) and _is_too_hard(pt) else "GeV"
    units = asked or (likely if declared == "auto" else declared)
    if units not in SCALES:
        raise InputError(f"units must be GeV or MeV, not {units}.")
    warnings = _mixed_units(events)
    gev = pt * SCALES[units]
    if len(pt) and (_is_too_hard(gev) or np.median(gev) <= LEAST_MEDIAN_PT):
        doubt = f"median pT is {np.median(pt):.4g}, which does not look like {units}."
        if asked is None:
            raise InputError(f"its {doubt} Say which it is, as in --units {likely}.")
        warnings.append(f"Its {doubt}")
    return units, warnings


def _is_too_hard(pt: np.ndarray) -> bool:
    return bool(np.median(pt) > MOST_MEDIAN_PT and pt.max() > BEAM_ENERGY)


def _mixed_units(events: Events) -> list[str]:
    """A warning if the kinds of object seem to be in different units."""
    pt = flat(events.objects["pt"])
    kinds = flat(events.objects["kind"])
    kinds = np.where(kinds == Kind.BJET, Kind.JET, kinds)
    is_real = np.isfinite(pt) & (pt > 0)
    medians = {}
    for kind in BASIC:
        values = pt[is_real & (kinds == kind)]
        if len(values):
            medians[TRAITS[kind].section] = float(np.median(values))
    if not medians or max(medians.values()) < MAX_PT_RATIO * min(medians.values()):
        return []
    shown = ", ".join(f"{section} {median:.4g}" for section, median in medians.items())
    return [f"Its median pT look like a mix of GeV and MeV: {shown}. Scale them in a --layout."]
