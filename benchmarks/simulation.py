"""The simulation's rate on one core, against Pythia with nothing else to do."""

import time

import numpy as np

from common import row
from cpt_tf.simulation.pythia import PROCESSES, start_pythia
from cpt_tf.simulation.shards import Recipe, plan_shards

row("ttH", "Bare Pythia (events/s)", "With objects and truth", "Share")
for mpi, events in ((True, 1500), (False, 5000)):
    start = time.perf_counter()
    pythia = start_pythia(PROCESSES["ttH"], mpi, np.random.default_rng(0))
    for _ in range(events):
        pythia.next()
    bare = events / (time.perf_counter() - start)

    shard = next(plan_shards(Recipe("ttH", 8 * events, mpi=mpi, preselection=False)))
    start = time.perf_counter()
    ours = len(shard(np.random.default_rng(0))) / (time.perf_counter() - start)
    row("MPI on" if mpi else "MPI off", f"{bare:.0f}", f"{ours:.0f}", f"{ours / bare:.0%}")
