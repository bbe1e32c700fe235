"""`predict` from file to file, and the memory of `train`, against the number of events."""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import cpt_tf
from common import command, row, sample

# The events decide the memory, and the smallest model gets through a million soonest.
SMALL = ["--preset=deepsets", "--set=model.width=8", "--set=model.encoder_blocks=1"]


def write(events, path):
    cpt_tf.write_events(sample(events), path)


def main(threads="1"):
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor(1) as pool:
        folder = Path(scratch)
        options = ("--threads", threads, "--overwrite", "--output")
        row("Command", "Events", "Seconds", "Peak memory (MB)")
        for events in (200, 100_000, 1_000_000):
            # Not in this process: a child's peak memory starts from its parent's.
            pool.submit(write, events, file := folder / f"{events}.root").result()
            seconds, memory = command("predict", file, "-m", "ttH", *options, folder / "tops.root")
            row("predict", f"{events:,}", f"{seconds:.1f}", f"{memory:.0f}")
        training = ("--epochs=1", "--batch-size=1024", *options, folder / "run")
        for size, model in ((events, SMALL), (200, SMALL), (200, [])):
            seconds, memory = command("train", folder / f"{size}.root", *model, *training)
            name = "train, smallest model" if model else "train, compact"
            row(name, f"{size:,}", f"{seconds:.1f}", f"{memory:.0f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
