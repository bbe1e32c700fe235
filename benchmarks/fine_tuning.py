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
    events = cpt_tf.read_events(file, selection=cpt_tf.load_model(START).selection)
    settings = parse_assignments(assignments)
    runs = [fine_tuned(events[:size], Path(folder), settings) for size in SIZES]
    models = [START, *(run.path for run in runs)]
    metrics = cpt_tf.evaluate(file, models, Path(folder, "report"), overwrite=True)

    print(f"\n{metrics['events']:,} test events; the later rows are differences from the first")
    row("Events", "Epoch kept", "Validation gain", *FIGURES)
    row("none", 0, "", *(cell(metrics, *figure) for figure in FIGURES.values()))
    for size, run, own in zip(SIZES, runs, metrics["others"], strict=True):
        best = best_epoch(run.history())
        row(
            f"{size or len(events):,}",
            f"{best['epoch']:.0f}",
            f"{best['val_gain']:.3f} ± {best['val_gain_error']:.3f}",
            *(cell(own["difference"], *figure, sign="+") for figure in FIGURES.values()),
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
