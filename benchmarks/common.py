"""What the benchmarks share. Each measurement runs in a process of its own."""

import os
import statistics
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


def seconds_each(call, budget=2.0):
    """The median time of a call, after one to warm up, over at least three."""
    call()
    times = []
    while len(times) < 3 or sum(times) < budget:
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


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
