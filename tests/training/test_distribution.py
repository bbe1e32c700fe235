import json
import re
from pathlib import Path

import numpy as np
import pytest

import cpt_tf
from cpt_tf.training.folder import RunFolder
from support import finish, free_port, kill_when, random_model, randomised, start

TWO_DEVICES = """
import sys, cpt_tf.cli
cpt_tf.runtime.start()
import tensorflow as tf
cpu = tf.config.list_physical_devices("CPU")[0]
tf.config.optimizer.set_experimental_options({"disable_meta_optimizer": True})
tf.config.set_logical_device_configuration(cpu, [tf.config.LogicalDeviceConfiguration()] * 2)
if cpt_tf.cli.main(sys.argv[1:]):
    sys.exit(1)

# Steps in float16, of which the first overflows on the second replica alone.
import keras, numpy as np
from cpt_tf.training.building import compiled_model
from cpt_tf.training.config import RunConfig
from cpt_tf.training.distribution import make_strategy
config = RunConfig.from_preset("deepsets", {
    "model": {"width": 8, "encoder_blocks": 1}, "training": {"precision": "mixed_float16"}
})
batch = next(iter(cpt_tf.read_events(cpt_tf.SAMPLE)[:8].to_dataset()))
weights = tf.constant([[1.0] * 7 + [1e9], [1.0] * 8])
batches = tf.data.Dataset.from_tensor_slices(weights).map(lambda weight: (*batch[:2], weight))
for strategy in map(make_strategy, ("mirrored", None)):
    keras.utils.set_random_seed(0)
    with strategy.scope():
        model = compiled_model(config, 1)
        sgd = keras.optimizers.SGD(1.0, global_clipnorm=0.1)
        model.compile(keras.optimizers.LossScaleOptimizer(sgd, initial_scale=8.0), model.loss)
    before = model.get_weights()
    model.fit(batches, verbose=0)
    step = np.concatenate([np.ravel(a - b) for a, b in zip(model.get_weights(), before)])
    print("float16", model.optimizer.dynamic_scale.numpy(), sgd.iterations.numpy(), end=" ")
    print(f"{np.linalg.norm(step):.3f}")
"""
# After its command, each worker runs a plain `model.fit`, and prints the events that it was given.
THEN_FIT = """
import sys, cpt_tf.cli
cpt_tf.runtime.start()
import keras, tensorflow as tf
from cpt_tf.training import run
strategy = run.make_strategy("multi-worker")
run.make_strategy = lambda choice: strategy  # a process can join a cluster only once
if cpt_tf.cli.main(sys.argv[1:]):
    sys.exit(1)

class Telling(cpt_tf.DeepSets):
    def train_step(self, data):
        tf.print("saw", data[1]["tops"][:, 0, 0], summarize=-1, output_stream=sys.stdout)
        return super().train_step(data)

with strategy.scope():
    model = Telling(width=8, encoder_blocks=1)
    model.compile(cpt_tf.LAMB(1e-2), cpt_tf.MatchedLoss())
model.fit(cpt_tf.read_events(cpt_tf.SAMPLE)[:17].to_dataset(8), verbose=0, shuffle=False)
print("weights", sum(float(abs(w.numpy()).sum()) for w in model.weights))
"""


def workers(*commands, module="cpt_tf"):
    cluster = {"worker": [f"127.0.0.1:{free_port()}" for _ in commands]}
    tasks = ({"cluster": cluster, "task": {"type": "worker", "index": i}} for i in range(2))
    return [
        start(*command, module=module, TF_CONFIG=json.dumps(task), no_proxy="127.0.0.1")
        for command, task in zip(commands, tasks, strict=True)
    ]


@pytest.fixture
def trained_alone(events, cli):
    """Tunes a model in this process, and returns the command without its folder."""

    def train(model, *options):
        # 49 events train, so the last batch of 16 has one, and leaves a replica with none.
        assert len(events[:65].split()[0]) == 49
        cpt_tf.write_events(events[:65], "uneven.root")
        # A new model's tops coincide, so that rounding alone would decide how they are paired.
        randomised(model).save("init.keras")
        options += ("--epochs=3", "--batch-size=16", "--learning-rate=3e-3")
        command = ("train", "uneven.root", "--init", "init.keras", *options, "--output")
        cli(*command, "alone")
        return command

    return train


def assert_same_training(folder):
    runs = [Path(folder), Path("alone")]
    found, expected = (RunFolder(run).history() for run in runs)
    for name in ("loss", "val_loss"):
        losses = [[row[name] for row in history] for history in (found, expected)]
        np.testing.assert_allclose(*losses, rtol=1e-3)
    models = (cpt_tf.load_model(run / "last.keras") for run in runs)
    one, other = (getattr(model, "encoder", model).get_weights() for model in models)
    for weight, wanted in zip(one, other, strict=True):
        np.testing.assert_allclose(weight, wanted, atol=2e-4)


@pytest.mark.slow
def test_two_devices_train_as_one_and_skip_an_overflow_together(trained_alone):
    command = trained_alone(random_model(decoder_blocks=1, decays=False))
    process = start("-c", TWO_DEVICES, *command, "run", "--distribute=mirrored", module=None)
    printed = finish(process)[0]
    assert "finds no GPU" in printed
    assert "; 2 replicas" in printed
    assert_same_training("run")
    # The scale is halved once, and one step is taken, whose length is the clipped gradient's.
    assert printed.count("float16 4.0 1 0.100") == 2, printed


@pytest.mark.slow
def test_two_workers_killed_and_resumed_train_as_one_on_their_own_shards(trained_alone, events):
    model = cpt_tf.DeepSets(width=8, encoder_blocks=1)
    model.build()
    command = trained_alone(model, "--set=training.patience=3")
    shared = (*command, "run", "--distribute=multi-worker", "--resume")
    unused = (*command, "unused", "--distribute=multi-worker")
    kill_when(Path("run/last.keras").exists, *workers(shared, unused))
    assert not Path("unused").exists()  # only the chief writes
    resumed = ("-c", THEN_FIT, *shared)
    outputs = finish(*workers(resumed, resumed, module=None))
    for printed in outputs:
        assert "epoch 1/3" not in printed
        assert "epoch 3/3" in printed
    assert_same_training("run")

    seen = [" ".join(re.findall(r"saw \[(.*)\]", printed)).split() for printed in outputs]
    assert sorted(map(len, seen)) == [8, 9]
    all_seen = sorted(map(float, seen[0] + seen[1]))
    np.testing.assert_allclose(all_seen, sorted(events.truth.pt[:17, 0]), 1e-5)
    first, second = (re.search("^weights .*", printed, re.MULTILINE)[0] for printed in outputs)
    assert first == second


def test_workers_need_a_cluster(small_file, refused, monkeypatch):
    monkeypatch.delenv("TF_CONFIG", raising=False)
    assert "TF_CONFIG" in refused("train", small_file, "-o", "run", "--distribute=multi-worker")
