"""Simulate events with Pythia and FastJet, in the plain layout."""

import time
from argparse import ArgumentParser, BooleanOptionalAction
from typing import Any

import cpt_tf
from cpt_tf.cli import options as shared


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "source",
        metavar="SOURCE",
        help="ttH, ttbar, zprime, toponium, wjets, zjets, multijet, FILE.lhe[.gz], FILE.hepmc or "
        "a file of objects",
    )
    add(
        "--events",
        type=shared.positive,
        metavar="N",
        help="how many to write (default: all of a file)",
    )
    shared.add_output(parser, "FILE", ".root, .h5 or .parquet; repeat the command to resume")
    add("--seed", type=shared.positive, default=1, metavar="N", help="default: 1")
    add("--mpi", action=BooleanOptionalAction, default=True, help="multi-parton interactions")
    add("--preselection", action=BooleanOptionalAction, default=True, help="the paper's")
    add("--showers", type=shared.positive, default=1, metavar="N", help="of each LHE event")
    add("--split", choices=["all", "train", "validation", "test"], default="all",
        help="shower only this part of an LHE file")  # fmt: skip
    add(
        "--detector", action="store_true", help="add a detector response, also to a file of objects"
    )
    add("--decay", choices=["dilepton", "lepton-jets", "all-hadronic"],
        help="of the tops, without taus (default: any, with taus)")  # fmt: skip
    add("--spin-correlations", action=BooleanOptionalAction, help="in ttbar, zprime (default: on)")
    add("--mass", type=float, nargs="+", metavar="GEV",
        help="of zprime (default: 2000), or a range of m(tt) for zprime or ttbar")  # fmt: skip
    add("--top-mass", type=float, nargs="+", metavar="GEV", help="one, or a range (default: 173)")
    add("--higgs-decay", choices=["photons", "bb"], help="default: photons")
    add("--jet-pt", type=float, metavar="GEV", help="default: 25, or 20 with --detector")
    add("--jet-max-y", type=float, metavar="Y", help="default: 2.5, or 4.7 with --detector")
    add("--large-jet-pt", type=float, metavar="GEV",
        help="also keep large-radius jets (default: none, or 200 for zprime)")  # fmt: skip
    add("--large-jet-radius", type=float, choices=[0.8, 1.0], default=0.8, help="default: 0.8")
    add("--resonance", type=shared.positive, default=6, metavar="PDG", help="truth to keep (6)")
    add("--pythia", action="append", default=[], metavar="SETTING", help="may be repeated")
    shared.add_workers(parser, "processes (default: one a core)")


def run(**options: Any) -> None:
    began = time.perf_counter()
    events = cpt_tf.simulate(**options)
    print(f"Wrote {events:,} events to {options['output']} in {time.perf_counter() - began:.0f} s.")
