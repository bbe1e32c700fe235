"""From the components that a file stores to (pt, y, phi, mass)."""

import numpy as np

from cpt_tf.events.kinematics import rapidity, wrap

# Flat arrays of equal length, by name.
Fields = dict[str, np.ndarray]
_WITH_UNITS = ("pt", "px", "py", "pz", "mass", "energy")


def as_momenta(stored: Fields, scale: float, fixed_mass: float | None) -> Fields:
    """`pt`, `y`, `phi` and `mass`, in GeV.

    Args:
        stored: by the keys of a layout's collection.
        scale: from the file's units to GeV.
        fixed_mass: the mass that all these objects are known to have, if there is one.
    """
    values = stored | {key: stored[key] * scale for key in _WITH_UNITS if key in stored}
    pt, phi = _transverse(values)
    eta = values.get("eta", np.zeros_like(pt))
    if "pz" in values:
        eta = np.arcsinh(values["pz"] / pt)

    if fixed_mass is not None:
        mass = np.full_like(pt, fixed_mass)
    elif "energy" in values:
        mass = _mass_from_energy(values, pt, eta)
    else:
        mass = values.get("mass", np.zeros_like(pt))
    # Rounding leaves masses a little below zero. Far below, the value is a placeholder or an error.
    mass = np.where(mass < -1 - pt / 2, np.nan, np.maximum(mass, 0))

    y = values["y"] if "y" in values else np.where(pt == 0, 0, rapidity(pt, eta, mass))
    return {"pt": pt, "y": y, "phi": phi, "mass": mass}


def _transverse(values: Fields) -> tuple[np.ndarray, np.ndarray]:
    """pT and φ."""
    if "px" in values:
        return np.hypot(values["px"], values["py"]), np.arctan2(values["py"], values["px"])
    if "phi" in values:
        return values["pt"], wrap(values["phi"])
    return values["pt"], np.arctan2(values["sin_phi"], values["cos_phi"])


def _mass_from_energy(values: Fields, pt: np.ndarray, eta: np.ndarray) -> np.ndarray:
    """m² = (E / cosh y)² − pT², or E² − (pT cosh η)². The mass takes the sign of its square."""
    if "y" in values:
        squared = (values["energy"] / np.cosh(values["y"])) ** 2 - pt**2
    else:
        cosh_eta = np.cosh(eta)
        squared = ((values["energy"] / cosh_eta) ** 2 - pt**2) * cosh_eta**2
    return np.sign(squared) * np.sqrt(np.abs(squared))
