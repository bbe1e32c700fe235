"""What the benchmarks share. Each measurement runs in a process of its own."""

import os
import subprocess
import sys
import time
from dataclasses import replace

import awkward as ak
import numpy as np

import cpt_tf


def sample(events, objects=None, tops=2):
    """The bundled events, repeated. With `objects`, overlaid until each has exactly that many."""
    found = cpt_tf.read_events(cpt_tf.SAMPLE)
    found = replace(found[np.arange(events) % len(found)], event_number=np.arange(events))
    if objects:
        pool = ak.flatten(found.objects)
        overlaid = ak.unflatten(pool[np.arange(events * objects) % len(pool)], objects)
        found = replace(found, objects=overlaid)
    return replace(found, truth=ak.concatenate([found.truth] * (tops // 2), 1))


def cpu_seconds(call):
    start = time.process_time()
    call()
    return time.process_time() - start


def in_turns(measures, turns):
    """Each one's figures, taken alternately, since a shared host's speed drifts."""
    rounds = [[measure() for measure in measures.values()] for _ in range(turns)]
    return dict(zip(measures, np.swapaxes(rounds, 0, 1), strict=True))


def ratio(figures, others):
    """The median over the turns, and the range of the middle half of them."""
    low, median, high = np.percentile(figures / others, [25, 50, 75])
    return f"{median:.3g} ({low:.3g} to {high:.3g})"


class Worker:
    """A process that answers each line, which names a task, with a line that holds its rate."""

    def __init__(self, command, **environment):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.process = subprocess.Popen(command, env=os.environ | environment, text=True, **pipes)

    def ask(self, task):
        print(task, file=self.process.stdin, flush=True)
        return float(self.process.stdout.readline())


def command(*arguments):
    """Run `cpt-tf`, and return its seconds and its peak memory in MB."""
    start = time.perf_counter()
    arguments = [sys.executable, "-m", "cpt_tf", *map(str, arguments)]
    process = subprocess.Popen(arguments, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{arguments} failed.")
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)
