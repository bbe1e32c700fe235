"""What a stored model, run or search means by a setting that did not exist when it was written."""

from collections.abc import Mapping
from typing import Any

# Each setting that release 1 lacks, with the value that behaves as release 1 did.
ADDED_SINCE_1: dict[str, dict[str, Any]] = {
    "model": {
        "decays": False,
        "inputs": [],
        "input_centres": [],
        "input_spreads": [],
        "opposite_signs": True,
        "mass_range": [],
        "kinds": [],
        "optional_inputs": [],
        "resonances": [],
        "classes": [],
        "class_width": 32,
        "whole_draws": False,
        "ttbar_mass_sigma": False,
        "signal_probability": False,
    },
    # These act on decays alone, so any value does.
    "loss": {
        "joint": 0.25,
        "labels": 0.06,
        "daughters": 0.1,
        "observables": 0.4,
        "draws": 0.05,
        "free_mass": 0.3,
        "tasks": {},
    },
    "training": {
        "vary_acceptance": False,
        "flips_with": {},
        "class_weights": {},
        "keep_start": False,
        "patience": 0,
        "calibrate": False,
    },
    "selection": {"jet_max_abs_y": None, "large_jet_pt": None},
}


def completed(section: str, stored: Mapping[str, Any]) -> dict[str, Any]:
    return ADDED_SINCE_1[section] | dict(stored)


def completed_sections(stored: Mapping[str, Any]) -> dict[str, Any]:
    """The four sections of a run's settings, out of a mapping that may hold more."""
    return {section: completed(section, stored.get(section, {})) for section in ADDED_SINCE_1}


def completed_if_whole(stored: dict[str, Any], today: Mapping[str, Any]) -> dict[str, Any]:
    """A config that names every setting of release 1 describes a whole run, as config.yaml and
    best.yaml do. Any other is a list of changes to today's defaults."""
    for section, added in ADDED_SINCE_1.items():
        values = stored.get(section)
        if not isinstance(values, dict) or today[section].keys() - added.keys() - values.keys():
            return stored
    return stored | completed_sections(stored)
