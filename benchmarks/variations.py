"""Systematic variations in one pass, against a run on a file that holds one of them alone.

The files are laid out as TopCPToolkit's. Of every five variations, three scale all jets, one
scales the electrons and one the muons; the missing momentum follows.

Usage: variations.py [EVENTS [VARIATIONS [THREADS]]]
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import awkward as ak
import numpy as np

from common import command, row, sample
from cpt_tf import Kind
from cpt_tf.events.kinematics import pseudorapidity
from cpt_tf.io.writing.writers import write_table

KINDS = {"jet": (Kind.JET, Kind.BJET), "el": (Kind.ELECTRON,), "mu": (Kind.MUON,)}
SCALED = ("jet", "jet", "el", "jet", "mu")


def nominal_branches(events):
    objects, branches = events.objects, {"eventNumber": events.event_number}
    for name, kinds in KINDS.items():
        own = objects[(objects.kind >= int(kinds[0])) & (objects.kind <= int(kinds[-1]))]
        eta = pseudorapidity(own.pt, own.y, own.mass)
        branches |= {f"{name}_pt_NOSYS": own.pt, f"{name}_eta": eta, f"{name}_phi": own.phi}
        if name == "jet":
            tags = ak.values_astype(own.kind, np.int8)
            branches |= {"jet_m_NOSYS": own.mass, "jet_GN2v01_FixedCutBEff_70_select": tags}
        else:
            branches[f"{name}_charge"] = own.charge
    met = objects[objects.kind == int(Kind.MET)][:, 0]
    return branches | {"met_met_NOSYS": met.pt, "met_phi_NOSYS": met.phi}


def varied_branches(nominal, number):
    """Under their nominal names. An event without the scaled objects stays as it is."""
    name, change = SCALED[number % len(SCALED)], 0.002 * (number + 1) * (-1) ** number
    pt, phi = nominal[f"{name}_pt_NOSYS"], nominal[f"{name}_phi"]
    met, met_phi = (ak.to_numpy(nominal[f"met_{x}_NOSYS"]) for x in ("met", "phi"))
    px, py = (ak.to_numpy(ak.sum(pt * part(phi), axis=1)) for part in (np.cos, np.sin))
    moved = met * np.exp(1j * met_phi) - change * (px + 1j * py)
    has_any = ak.to_numpy(ak.num(pt)) > 0
    return {
        f"{name}_pt_NOSYS": pt * np.float32(1 + change),
        "met_met_NOSYS": np.where(has_any, np.abs(moved), met).astype(np.float32),
        "met_phi_NOSYS": np.where(has_any, np.angle(moved), met_phi).astype(np.float32),
    }


def write(events, variations, folder):
    nominal = nominal_branches(sample(events))
    together = dict(nominal)
    for number in range(variations):
        varied = varied_branches(nominal, number)
        together |= {name.replace("NOSYS", f"V{number}"): x for name, x in varied.items()}
    write_table(folder / "0.root", "reco", [nominal | varied])
    write_table(folder / "together.root", "reco", [together])


def main(events=5_000, variations=20, threads=1):
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor(1) as pool:
        folder = Path(scratch)
        # Not in this process: a child's peak memory starts from its parent's.
        pool.submit(write, events, variations, folder).result()
        output = "--overwrite", "-o", folder / "tops.root"
        options = "-m", "ttbar-detector", "--threads", threads, *output
        row(f"{events:,} events", "Seconds", "Peak memory (MB)")
        seconds, memory = command("predict", folder / "0.root", *options)
        row("one run, for one variation", f"{seconds:.1f}", f"{memory:.0f}")
        everything = folder / "together.root", "--variations", "all"
        seconds, memory = command("predict", *everything, *options)
        row(f"one pass: nominal and {variations} variations", f"{seconds:.1f}", f"{memory:.0f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
