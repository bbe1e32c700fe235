"""One invented event, to be stored in the way of each format."""

import awkward as ak
import h5py
import numpy as np

JETS = {
    "pt": [120.0, 80.0, 60.0, 40.0],
    "eta": [0.5, -1.0, 1.5, -2.0],
    "phi": [0.0, -2.0, 3.0, -1.0],
    "mass": [10.0, 8.0, 6.0, 5.0],
}
JET_ENERGIES = np.hypot(JETS["pt"] * np.cosh(JETS["eta"]), JETS["mass"]).tolist()
ELECTRON = {"pt": [35.0], "eta": [0.0], "phi": [1.2], "charge": [-1]}
MUON = {"pt": [45.0], "eta": [1.0], "phi": [2.0], "charge": [1]}
LEPTONS = {key: ELECTRON[key] + MUON[key] for key in MUON}
MET = {"pt": 55.0, "phi": 0.7}
TAGS = [1, 1, 0, 0]

# As `summary` gives them.
FOUR_JETS = [("bjet", 120), ("bjet", 80), ("jet", 60), ("jet", 40)]
WITH_MET = [*FOUR_JETS, ("met", 55)]
WITH_MUON = [*FOUR_JETS, ("muon", 45), ("met", 55)]
WITH_LEPTONS = [*FOUR_JETS, ("electron", 35), ("muon", 45), ("met", 55)]


def summary(events, row=0):
    names = ("jet", "bjet", "photon", "electron", "muon", "met", "large jet")
    return [(names[one["kind"]], round(one["pt"])) for one in events.objects[row].to_list()]


def named(pattern, values):
    """`values`, with each key put into the pattern."""
    return {pattern.format(key): value for key, value in values.items()}


def repeated(event, size=3):
    return {name: ak.Array([value] * max(size, 1))[:size] for name, value in event.items()}


def nanoaod(**more):
    jets = JETS | {"btagDeepFlavB": [0.9, 0.8, 0.1, 0.02]}
    return named("Jet_{}", jets) | named("MET_{}", MET) | more


def atlas(end="", **more):
    """AnalysisTop's branches, or with the ending _NOSYS, TopCPToolkit's."""
    jets = {"eta": JETS["eta"], "phi": JETS["phi"]}
    jets |= {f"pt{end}": np.multiply(JETS["pt"], 1e3), f"e{end}": np.multiply(JET_ENERGIES, 1e3)}
    muon = {f"pt{end}": [45e3], "eta": MUON["eta"], "phi": MUON["phi"]}
    event = {"eventNumber": 1, f"met_met{end}": 55e3, f"met_phi{end}": 0.7}
    return event | named("jet_{}", jets) | named("mu_{}", muon) | more


def delphes(**collections):
    names = {"pt": "PT", "eta": "Eta", "phi": "Phi", "mass": "Mass", "charge": "Charge"}
    return {
        f"{collection}.{names.get(key, key)}": value
        for collection, values in collections.items()
        for key, value in values.items()
    }


def write_hdf5(path, datasets):
    """Three like events. A dict becomes a dataset with fields, padded with NaN as HyPER's are."""
    with h5py.File(path, "w") as file:
        for name, values in datasets.items():
            if isinstance(values, dict):
                rows = [*zip(*map(np.atleast_1d, values.values()), strict=True)]
                values = np.array([*rows, (np.nan,) * len(values)], [(k, "f4") for k in values])
            file[name] = np.array([values] * 3)
    return path
