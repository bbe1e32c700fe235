"""Train a new model of the default preset on one core.

    python train_ours.py FOLDER/CHANNEL EVENTS_SEEN

It learns the whole decay, as a model from `cpt-tf train` does, and not only the assignment.
"""

import sys
from pathlib import Path

from curve import Curve

import cpt_tf

cpt_tf.runtime.limit_threads(1)
cpt_tf.runtime.tune_process()
cpt_tf.runtime.start()

import keras  # noqa: E402

from cpt_tf.batches.dataset import make_dataset  # noqa: E402
from cpt_tf.batches.store import Store  # noqa: E402
from cpt_tf.models.storage import save_model  # noqa: E402
from cpt_tf.training.building import batching, compiled_model  # noqa: E402
from cpt_tf.training.config import RunConfig  # noqa: E402


def train(folder, events_seen):
    # The file's objects are selected already.
    changes = {"training": {"epochs": 1}, "selection": {"jet_pt": 0}}
    config = RunConfig.from_preset("compact", changes)
    batch_size = config.training.batch_size
    steps = events_seen // batch_size
    events = cpt_tf.read_events(folder / "training.root", selection=config.selection)
    dataset = make_dataset(Store.from_chunks([events]), batching(config))
    keras.utils.set_random_seed(0)
    model = compiled_model(config, steps)
    curve = Curve(
        folder / "ours", steps, batch_size, lambda path: save_model(model, f"{path}.keras")
    )
    keep = keras.callbacks.LambdaCallback(
        on_train_batch_end=lambda batch, logs: curve.after_step(batch + 1)
    )
    model.fit(dataset.repeat(), steps_per_epoch=steps, callbacks=[keep], shuffle=False, verbose=0)


if __name__ == "__main__":
    train(Path(sys.argv[1]), int(sys.argv[2]))
