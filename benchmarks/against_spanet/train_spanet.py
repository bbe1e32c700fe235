"""Train SPANet on one core, and write its assignments for the test events at each stop.

    python train_spanet.py FOLDER/CHANNEL EVENTS_SEEN OPTIONS.json recommended|tuned

Run it where SPANet is installed. OPTIONS.json is its options_files/full_hadronic_ttbar/
full_training.json. The network, the loss, the optimiser and the choice of jets are SPANet's own.
Only the batches are made here, as ours are: of events of like length, so that no time is spent on
padding. If the run's folder exists, it only predicts, for the stops that the run has reached.
"""

import json
import warnings
from argparse import ArgumentParser
from itertools import islice
from pathlib import Path

import numpy as np
import torch
import yaml
from curve import Curve, read_curve
from spanet import JetReconstructionModel, Options
from spanet.dataset.jet_reconstruction_dataset import JetReconstructionDataset
from spanet.dataset.types import Source

# Its options warm up for one epoch in 500. Here an epoch would be much of the run.
WARM_UP = 0.05
SORTING_WINDOW = 512  # batches
# Its options have batches of 2,048, for a GPU. This is one of the sizes that its guide suggests.
RECOMMENDED = {"batch_size": 256}
# The best of nine short trials on validation events. It learns far sooner than the deep network.
TUNED = {
    "batch_size": 128,
    "transformer_type": "NormFirst",
    "initial_embedding_dim": 64,
    "num_embedding_layers": 2,
    "num_encoder_layers": 4,
    "num_branch_embedding_layers": 1,
    "num_branch_encoder_layers": 1,
    "num_jet_encoder_layers": 0,
    "num_detector_layers": 1,
}
CHANGES = {"recommended": RECOMMENDED, "tuned": TUNED}


def topology(channel):
    """SPANet's description of the files that prepare.py writes."""
    azimuth = {"sin_phi": "normalize", "cos_phi": "normalize"}
    objects = {"mass": "log_normalize", "pt": "log_normalize", "eta": "normalize"}
    objects |= azimuth | {"btag": "none"}
    hadronic = ["q1", "q2", "b"]
    w_jets = [["q1", "q2"]]
    if channel == "all_hadronic":
        return {
            "INPUTS": {"SEQUENTIAL": {"Objects": objects}, "GLOBAL": None},
            "EVENT": {"t1": hadronic, "t2": hadronic},
            "PERMUTATIONS": {"EVENT": [["t1", "t2"]], "t1": w_jets, "t2": w_jets},
        }
    objects |= dict.fromkeys(["electron", "muon", "charge"], "none")
    met = {"pt": "log_normalize"} | azimuth
    return {
        "INPUTS": {"SEQUENTIAL": {"Objects": objects}, "GLOBAL": {"Met": met}},
        "EVENT": {"t1": hadronic, "t2": ["b"]},
        "PERMUTATIONS": {"t1": w_jets},
    }


def new_model(folder, settings):
    event_file = folder / "topology.yaml"
    event_file.write_text(yaml.safe_dump(topology(folder.name), sort_keys=False))
    options = Options()
    options.update_options(settings)
    options.event_info_file = str(event_file)
    options.training_file = str(folder / "training.h5")
    # SPANet wants a validation file. Nothing here uses it, and the last weights are the result.
    options.validation_file = options.training_file
    options.num_gpu = 0
    torch.manual_seed(0)
    model = JetReconstructionModel(options)
    # An event without a complete top would cost it time, and teach it nothing.
    model.training_dataset.limit_dataset_to_partial_events()
    return model


def without_padding(batch):
    objects, *others = batch.sources
    width = int(objects.mask.sum(1).max())
    trimmed = Source(objects.data[:, :width].contiguous(), objects.mask[:, :width].contiguous())
    return batch._replace(sources=(trimmed, *others))


def endless_batches(dataset, size):
    rng = np.random.default_rng(0)
    lengths = dataset.num_vectors.numpy()
    while True:
        order = rng.permutation(len(dataset))[: len(dataset) // size * size]
        for start in range(0, len(order), SORTING_WINDOW * size):
            window = order[start : start + SORTING_WINDOW * size]
            window[:] = window[np.argsort(lengths[window], kind="stable")]
        for rows in rng.permutation(order.reshape(-1, size)):
            yield without_padding(dataset[torch.from_numpy(rows)])


def train(model, run, events_seen):
    batch_size = model.options.batch_size
    steps = events_seen // batch_size
    model.total_steps = steps
    model.warmup_steps = round(WARM_UP * steps)
    [optimizer], [schedule] = model.configure_optimizers()
    curve = Curve(run, steps, batch_size, lambda path: torch.save(model.state_dict(), path))
    batches = islice(endless_batches(model.training_dataset, batch_size), steps)
    for step, batch in enumerate(batches, start=1):
        optimizer.zero_grad()
        model.training_step(batch, step).backward()
        optimizer.step()
        schedule["scheduler"].step()
        curve.after_step(step)


def assignments(model, path):
    """For each top, `[events, quarks]` indices of jets, in the order of `topology`."""
    dataset = JetReconstructionDataset(str(path), model.options.event_info_file)
    batches = torch.arange(len(dataset)).split(model.options.batch_size)
    found = [model.predict(without_padding(dataset[rows]).sources).assignments for rows in batches]
    return [np.concatenate(top) for top in zip(*found, strict=True)]


def predict(model, run):
    model.eval()
    for point in read_curve(run):
        weights = run / str(point["step"])
        model.load_state_dict(torch.load(weights))
        for path in run.parent.glob("test_*.h5"):
            first, second = assignments(model, path)
            np.savez(f"{weights}_{path.stem}.npz", t1=first, t2=second)


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("events", type=int)
    parser.add_argument("options", type=Path)
    parser.add_argument("settings", choices=CHANGES)
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    warnings.filterwarnings("ignore", "You are trying to `self.log")
    settings = json.loads(arguments.options.read_text()) | CHANGES[arguments.settings]
    run = arguments.folder / f"spanet_{arguments.settings}"
    model = new_model(arguments.folder, settings)
    weights = sum(weight.numel() for weight in model.parameters())
    print(f"{weights:,} parameters, {len(model.training_dataset):,} training events", flush=True)
    if not run.exists():
        train(model, run, arguments.events)
    predict(model, run)
