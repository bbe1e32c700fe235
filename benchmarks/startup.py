"""Whole commands, start-up included, in turns with another commit of this project.

    startup.py SMALL.root EVENTS.root --before CHECKOUT [--turns N]

SMALL.root has a few hundred events to predict, and EVENTS.root has top pairs with their truth.
Both sides use the weights in CHECKOUT. Times are CPU seconds on one thread.
"""

import os
import subprocess
import sys
import tempfile
from argparse import ArgumentParser
from functools import partial
from pathlib import Path

import numpy as np

from common import in_turns, ratio, row

HERE = Path(__file__).resolve().parents[1]
COMMAND = "import sys; from cpt_tf.cli import main; sys.exit(main())"
# The same, but it ends as soon as the first training step has.
UNTIL_FIRST_STEP = """
import os, sys, wrapt
from cpt_tf.cli import main

@wrapt.when_imported("keras")
def end_early(keras):
    keras.callbacks.CallbackList.on_train_batch_end = lambda *_, **__: os._exit(0)

main()
sys.exit("No step was taken.")
"""


def usage(checkout, script, *arguments):
    """The CPU seconds and the peak memory in MB of a command, run in an empty folder."""
    command = [sys.executable, "-c", script, *map(str, arguments)]
    threads = dict.fromkeys(["TF_NUM_INTRAOP_THREADS", "TF_NUM_INTEROP_THREADS"], "1")
    environment = os.environ | threads | {"PYTHONPATH": str(checkout)}
    with tempfile.TemporaryDirectory() as folder:
        process = subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL)
        _, status, used = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"cpt-tf {arguments[0]} failed in {checkout}.")
    return used.ru_utime + used.ru_stime, used.ru_maxrss / 1024


def main(small, events, before, turns):
    model = before / "saved_models/ttbar-detector.keras"
    predict = COMMAND, "predict", small, "--output", "tops.root", "--model"
    train = UNTIL_FIRST_STEP, "train", events, "--output", "run"
    with tempfile.TemporaryDirectory() as folder:
        export = Path(folder, "tops.onnx")
        usage(HERE, COMMAND, "export", model, "--all-inputs", "--output", export)
        measures = {
            "predict in TensorFlow": partial(usage, HERE, *predict, model),
            "predict with an ONNX export": partial(usage, HERE, *predict, export),
            "predict before": partial(usage, before, *predict, model),
            "train, through its first step": partial(usage, HERE, *train),
            "train before": partial(usage, before, *train),
        }
        found = in_turns(measures, turns)
    row("", "Seconds", "Peak memory (MB)", "Seconds over those before")
    for name, figures in found.items():
        seconds, memory = figures.T
        earlier = found[f"{name.split()[0].rstrip(',')} before"][:, 0]
        row(name, f"{np.median(seconds):.1f}", f"{np.median(memory):.0f}", ratio(seconds, earlier))


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    for name in ("small", "events"):
        parser.add_argument(name, type=os.path.abspath)
    parser.add_argument("--before", type=lambda name: Path(name).resolve(), required=True)
    parser.add_argument("--turns", type=int, default=2)
    main(**vars(parser.parse_args()))
