"""Events a second on one thread, in predict and in training, in turns with other code.

    rates.py EVENTS.root [--before CHECKOUT] [--peer COMMAND] [--preset NAME]

EVENTS.root has top pairs with their truth. CHECKOUT is another commit of this project. COMMAND
starts a `Worker` for the tasks `predict` and `train`. The preset is that of the model trained.
"""

import resource
import shlex
import sys
import tempfile
import time
from argparse import ArgumentParser
from functools import cache, partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import cpt_tf
from common import Worker, in_turns, ratio, row

MODEL, STEPS = "ttbar-detector", 6


def work(file, folder, preset):
    """Answers each task with its rate by CPU time, a compiler's included."""
    cpt_tf.runtime.limit_threads(1)
    cpt_tf.runtime.tune_process()
    model = cpt_tf.load_model(MODEL)
    events = cpt_tf.read_events(file, selection=model.selection)

    def predicting(many):
        # The file stands for a part of a job that is, or is not, large enough to be compiled.
        if find_spec("cpt_tf.prediction.steps"):
            import_module("cpt_tf.prediction.steps").MANY_EVENTS = many
        cpt_tf.predict(file, model, folder / "tops.root", overwrite=True)
        return len(events)

    @cache
    def trainer():
        from cpt_tf.batches.dataset import make_dataset
        from cpt_tf.batches.store import Store
        from cpt_tf.training.config import RunConfig
        from cpt_tf.training.run import batching, compiled_model

        config = RunConfig.from_preset(preset)
        fresh = compiled_model(config, steps_per_epoch=1000)
        fresh.make_train_function()
        usable = events[events.valid & (events.event_number % 4 != 3)]
        batches = iter(make_dataset(Store.from_chunks([usable]), batching(config)).repeat())
        return partial(fresh.train_function, batches), config.training.batch_size

    def training():
        step, size = trainer()
        return len([step() for _ in range(STEPS)]) * size

    tasks = {
        "predict": partial(predicting, 0),
        "plain": partial(predicting, np.inf),
        "train": training,
    }
    for line in sys.stdin:
        start = spent()
        print(tasks[line.strip()]() / (spent() - start), flush=True)


def spent():
    return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def main(file, before, peer, turns, preset):
    command = [sys.executable, __file__, file, "--worker", "--preset", preset]
    ours = Worker(command)
    others = {"before": Worker(command, PYTHONPATH=before)} if before else {}
    others |= {"peer": Worker(shlex.split(peer))} if peer else {}
    row("", "Events/s", *(f"{name}: events/s | ours over it" for name in others))
    for task, own in (("predict", ["predict", "plain"]), ("train", ["train"])):
        measures = {name: partial(ours.ask, name) for name in own}
        measures |= {name: partial(worker.ask, task) for name, worker in others.items()}
        first = in_turns(measures, 1)
        rates = in_turns(measures, turns * (3 if task == "train" else 1))
        for name in own:
            cells = (f"{np.median(rates[k]):,.0f} | {ratio(rates[name], rates[k])}" for k in others)
            row(name, f"{np.median(rates[name]):,.0f}", *cells)
        print(
            "The first pass, with tracing and compiling:",
            *(f"{k} {x[0]:,.0f}/s" for k, x in first.items()),
        )


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("--before")
    parser.add_argument("--peer")
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--preset", default="compact")
    parser.add_argument("--worker", action="store_true")
    options = vars(parser.parse_args())
    if options.pop("worker"):
        with tempfile.TemporaryDirectory() as scratch:
            work(options["file"], Path(scratch), options["preset"])
    else:
        main(**options)
