"""What fine-tuning with the default settings gains, for several numbers of events.

    python benchmarks/fine_tuning.py ../shared/delphes/ttbar_lepton_jets.root FOLDER [KEY=VALUE ...]

Each run has the file's first events. All are scored on the test split of the whole file, on which
none has trained, validated or calibrated. Settings after FOLDER are those of `--set`.
"""

import sys
from functools import reduce
from operator import getitem
from pathlib import Path

import cpt_tf
from common import row
from cpt_tf.training.folder import RunFolder
from cpt_tf.training.history import best_epoch
from cpt_tf.training.request import parse_assignments

START = "ttbar-detector"
SIZES = (2_000, 10_000, None)
CHANNEL = "lepton + jets"
# Each figure's place in metrics.json, a factor and the digits to show.
FIGURES = {
    "m(tt) width, GeV": (("decays", CHANNEL, "widths", "ttbar_mass"), 1, 1),
    "Both tops right, %": (("decays", CHANNEL, "shares", "all_tops_right"), 100, 1),
    "σ(pT) / pT, %": (("resolution", "all", "pt"), 100, 2),
    "σ(φ), mrad": (("resolution", "all", "phi"), 1000, 0),
}


def cell(metrics, keys, factor, digits, sign=""):
    found = reduce(getitem, keys, metrics)
    if isinstance(found, dict):
        value, error = found["value"], found["error"]
    else:
        value, error = found, reduce(getitem, keys[1:], metrics[f"{keys[0]}_error"])
    return f"{factor * value:{sign}.{digits}f} ± {factor * error:.{digits}f}"


def fine_tuned(events, folder, settings):
    run = RunFolder(folder / f"run_{len(events)}")
    path = folder / f"events_{len(events)}.root"
    cpt_tf.write_events(events, path, overwrite=True)
    cpt_tf.train(path, run.path, init=START, settings=settings, resume=True)
    return run


def main(file, folder, *assignments):
    cpt_tf.runtime.tune_process()
    start = cpt_tf.load_model(START)
    events = cpt_tf.read_events(file, selection=start.selection)
    rows = []
    for size in SIZES:
        run = fine_tuned(events[:size], Path(folder), parse_assignments(assignments))
        best = best_epoch(run.history())
        metrics = cpt_tf.evaluate(events, [start, run.path])
        difference = metrics["others"][0]["difference"]
        rows.append(
            [
                f"{len(events[:size]):,}",
                f"{best['epoch']:.0f}",
                f"{best['val_gain']:.3f} ± {best['val_gain_error']:.3f}",
                *(cell(difference, *figure, sign="+") for figure in FIGURES.values()),
            ]
        )
        print(f"\n{metrics['events']:,} test events; later rows are differences from the first")
        row("Events", "Epoch kept", "Validation gain", *FIGURES)
        row("none", 0, "", *(cell(metrics, *figure) for figure in FIGURES.values()))
        for cells in rows:
            row(*cells)


if __name__ == "__main__":
    main(*sys.argv[1:])
