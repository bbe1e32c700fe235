"""The simulation's rate on one core, against Pythia with nothing else to do."""

import time

import numpy as np

from common import row
from cpt_tf.simulation.decays import open_channels
from cpt_tf.simulation.processes import BEAMS, HIGGS_DECAYS, MASSES, PROCESSES
from cpt_tf.simulation.pythia import start_pythia
from cpt_tf.simulation.recipe import Recipe
from cpt_tf.simulation.shards import plan_shards

CASES = {
    "ttH": ("ttH", 1000, {}),
    "ttbar": ("ttbar", 1000, {}),
    "ttbar --no-mpi": ("ttbar", 3000, {"mpi": False}),
    "ttbar --decay dilepton": ("ttbar", 1000, {"decay": "dilepton"}),
    "ttbar --detector": ("ttbar", 1000, {"detector": True}),
    "ttbar --detector --no-mpi": ("ttbar", 3000, {"detector": True, "mpi": False}),
}

row("Command", "Bare Pythia (events/s)", "With objects and truth", "Of bare Pythia's rate")
for name, (process, events, options) in CASES.items():
    recipe = Recipe(process, 8 * events, preselection=False, **options)
    settings = [BEAMS, *MASSES, *HIGGS_DECAYS["photons"], *PROCESSES[process]]
    settings += open_channels(recipe.decay) if recipe.decay else []
    start = time.process_time()
    pythia = start_pythia(settings, recipe.mpi, np.random.default_rng(0))
    for _ in range(events):
        pythia.next()
    bare = events / (time.process_time() - start)

    start = time.process_time()
    ours = len(next(plan_shards(recipe))(np.random.default_rng(0))) / (time.process_time() - start)
    row(f"`{name}`", f"{bare:.0f}", f"{ours:.0f}", f"{ours / bare:.0%}")
