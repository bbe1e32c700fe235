"""Simulate events with Pythia and FastJet, in the plain layout."""

import time
from argparse import ArgumentParser, BooleanOptionalAction
from typing import Any

import cpt_tf
from cpt_tf.cli import options as shared


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "source",
        metavar="SOURCE",
        help="ttH, ttbar, zprime, toponium, wjets, zjets, multijet, FILE.lhe[.gz], FILE.hepmc or "
        "a file of objects",
    )
    parser.add_argument(
        "--events",
        type=shared.positive,
        metavar="N",
        help="how many events to write (default: all of a file)",
    )
    shared.add_output(parser, "FILE", "a .root, .h5 or .parquet file; repeat the command to resume")
    parser.add_argument(
        "--seed", type=shared.positive, default=1, metavar="N", help="the random seed (default: 1)"
    )
    parser.add_argument(
        "--mpi",
        action=BooleanOptionalAction,
        default=True,
        help="simulate multi-parton interactions",
    )
    parser.add_argument(
        "--preselection",
        action=BooleanOptionalAction,
        default=True,
        help="apply the paper's event preselection",
    )
    parser.add_argument(
        "--showers",
        type=shared.positive,
        default=1,
        metavar="N",
        help="how many times to shower each LHE event",
    )
    parser.add_argument(
        "--split",
        choices=["all", "train", "validation", "test"],
        default="all",
        help="shower only this part of an LHE file",
    )
    parser.add_argument(
        "--detector", action="store_true", help="add a detector response, also to a file of objects"
    )
    parser.add_argument(
        "--decay",
        choices=["dilepton", "lepton-jets", "all-hadronic"],
        help="the tops' decay channel, without taus (default: any, with taus)",
    )
    parser.add_argument(
        "--spin-correlations",
        action=BooleanOptionalAction,
        help="correlate the tops' spins in ttbar and zprime (default: on)",
    )
    parser.add_argument(
        "--mass",
        type=float,
        nargs="+",
        metavar="GEV",
        help="the mass of zprime (default: 2000), or a range of m(tt) for zprime or ttbar",
    )
    parser.add_argument(
        "--top-mass",
        type=float,
        nargs="+",
        metavar="GEV",
        help="the top mass, or a range of masses (default: 173)",
    )
    parser.add_argument(
        "--higgs-decay",
        choices=["photons", "bb"],
        help="the Higgs boson's decay (default: photons)",
    )
    parser.add_argument(
        "--jet-pt",
        type=float,
        metavar="GEV",
        help="the least pT of jets (default: 25, or 20 with --detector)",
    )
    parser.add_argument(
        "--jet-max-y",
        type=float,
        metavar="Y",
        help="the largest |y| of jets (default: 2.5, or 4.7 with --detector)",
    )
    parser.add_argument(
        "--large-jet-pt",
        type=float,
        metavar="GEV",
        help="also keep large-radius jets above this pT (default: none, or 200 for zprime)",
    )
    parser.add_argument(
        "--large-jet-radius",
        type=float,
        choices=[0.8, 1.0],
        default=0.8,
        help="the radius of those jets (default: 0.8)",
    )
    parser.add_argument(
        "--resonance",
        type=shared.positive,
        default=6,
        metavar="PDG",
        help="the particle to keep as the truth (default: 6, the top)",
    )
    parser.add_argument(
        "--pythia",
        action="append",
        default=[],
        metavar="SETTING",
        help="a further setting for Pythia; may be repeated",
    )
    shared.add_workers(parser, "processes (default: one for each core)")


def run(**options: Any) -> None:
    start = time.perf_counter()
    events = cpt_tf.simulate(**options)
    seconds = time.perf_counter() - start
    print(f"Wrote {events:,} events to {options['output']} in {seconds:.0f} s.")
