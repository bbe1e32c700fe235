"""A large compiled `predict` from file to file, against its C alone and another commit.

    throughput.py EVENTS.root --before CHECKOUT [--turns N]

The file is predicted several times into one output, as a part of a job that is large enough to be
compiled. Both sides use the weights in CHECKOUT. Rates are by the clock, with the build left out.
"""

import sys
import tempfile
import time
from argparse import ArgumentParser
from functools import partial
from pathlib import Path

import numpy as np

import cpt_tf
from common import Worker, in_turns, ratio, row
from cpt_tf.prediction import steps

HERE = Path(__file__).resolve().parents[1]
COPIES = 4


def work(file, before, folder):
    """Answers `build`, `C` and a number of threads, each with events a second."""
    cpt_tf.runtime.limit_threads(1)
    cpt_tf.runtime.tune_process()
    model = cpt_tf.load_model(before / "saved_models/ttbar-detector.keras")
    from cpt_tf.graphs.c.compiled import Compiled

    steps.MANY_EVENTS = 0
    run = Compiled.__call__
    seconds_in_c = []

    def timed(*arguments, **options):
        start = time.perf_counter()
        columns = run(*arguments, **options)
        seconds_in_c.append(time.perf_counter() - start)
        return columns

    Compiled.__call__ = timed
    size = 0
    for task in map(str.strip, sys.stdin):
        if task == "C":  # of the pass before
            print(size / sum(seconds_in_c), flush=True)
            continue
        seconds_in_c.clear()
        files = [file] * (1 if task == "build" else COPIES)
        cpt_tf.runtime.limit_threads(1 if task == "build" else int(task))
        start = time.perf_counter()
        size = cpt_tf.predict(files, model, folder / "tops.root", overwrite=True).events
        if len(seconds_in_c) < 2:  # one call is the trial of the build
            sys.exit("The model was not compiled. Is there a C compiler?")
        print(size / (time.perf_counter() - start), flush=True)


def main(file, before, turns):
    command = [sys.executable, __file__, file, "--before", before, "--worker"]
    ours = Worker(command, PYTHONPATH=str(HERE))
    earlier = Worker(command, PYTHONPATH=str(before))
    for worker in (ours, earlier):
        worker.ask("build")
    measures = {
        "one thread": partial(ours.ask, 1),
        "the C alone": partial(ours.ask, "C"),
        "one thread before": partial(earlier.ask, 1),
        "two threads": partial(ours.ask, 2),
        "two threads before": partial(earlier.ask, 2),
    }
    rates = in_turns(measures, turns)
    row("", "Events/s", "Over the C alone", "Over one thread", "Over one thread before")
    for name, rate in rates.items():
        others = (rates[other] for other in ("the C alone", "one thread", "one thread before"))
        row(name, f"{np.median(rate):,.0f}", *(ratio(rate, other) for other in others))


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("--before", type=lambda name: Path(name).resolve(), required=True)
    parser.add_argument("--turns", type=int, default=2)
    parser.add_argument("--worker", action="store_true")
    options = vars(parser.parse_args())
    if options.pop("worker"):
        with tempfile.TemporaryDirectory() as scratch:
            work(options["file"], options["before"], Path(scratch))
    else:
        main(**options)
