"""What a wider, a deeper or a pair-updating encoder gains in the assignment of jets to tops.

    python benchmarks/ranking.py FOLDER FILE ... [--models NAME ...] [--events N]

Each model is the encoder with the joint assignment alone. It starts from nothing, and learns from
the same batches of the files' training split. All are scored on the same validation events, so the
error of a gain is that of the paired difference. Finished models are kept in FOLDER, and skipped.
"""

import time
from argparse import ArgumentParser
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

import cpt_tf
from common import row

cpt_tf.runtime.limit_threads(1)
cpt_tf.runtime.tune_process()
cpt_tf.runtime.start()

import keras  # noqa: E402
import tensorflow as tf  # noqa: E402

from cpt_tf.batches.dataset import Batching, make_dataset  # noqa: E402
from cpt_tf.batches.store import Store  # noqa: E402
from cpt_tf.events.columns import OPTIONAL_INPUTS  # noqa: E402
from cpt_tf.layers.basic import MLP, Composite, Linear, Norm, joined  # noqa: E402
from cpt_tf.layers.encoder import Encoder  # noqa: E402
from cpt_tf.models.trunk import Trunk  # noqa: E402
from cpt_tf.tasks.assignment.task import Assignment  # noqa: E402
from cpt_tf.tasks.settings import ModelConfig  # noqa: E402
from cpt_tf.training.config import TrainingConfig  # noqa: E402
from cpt_tf.training.optimizers.schedule import make_optimizer  # noqa: E402

TRAINING = TrainingConfig(learning_rate=4e-3, weight_decay=0.03)
TODAY = ModelConfig(kinds=("large_jets",), optional_inputs=OPTIONAL_INPUTS)
ACCEPTANCE = cpt_tf.Selection(jet_pt=20, jet_max_abs_y=4.7, large_jet_pt=200)
TRIANGLE_WIDTH = 8


class Variant(NamedTuple):
    config: ModelConfig
    updates_pairs: bool = False
    seed: int = 0


VARIANTS = {
    "today": Variant(TODAY),
    "pairs": Variant(TODAY, updates_pairs=True),
    "deeper": Variant(replace(TODAY, encoder_blocks=8)),
    "wider": Variant(replace(TODAY, width=128)),
    "another-seed": Variant(TODAY, seed=1),
}


class PairUpdate(Composite):
    """`z_ij ← z_ij + MLP(z_ij, a_i + b_j, a_i b_j, Σ_k u_ik v_jk)`, starting as the identity.

    a and b come from the objects' features, and u and v from the pairs' own. The sum over k lets
    a pair learn of the third jet that would complete it.
    """

    def __init__(self, width):
        super().__init__()
        self.norm = Norm()
        self.of_object = Linear(2 * width)
        self.of_pair = Linear(2 * TRIANGLE_WIDTH)
        self.update = MLP(2 * width, width, starts_at_zero=True)

    def call(self, pairs, features, is_real):
        first, second = tf.split(self.of_object(self.norm(features)), 2, -1)
        first, second = first[:, :, None], second[:, None]
        sides = tf.tanh(self.of_pair(pairs)) * is_real[:, None, :, None]
        u, v = tf.split(tf.transpose(sides, [0, 3, 1, 2]), 2, 1)
        triangles = tf.transpose(tf.matmul(u, v, transpose_b=True), [0, 2, 3, 1]) / 4
        return pairs + self.update(joined(pairs, first + second, first * second, triangles))


class Ranking(Composite):
    """The trunk and the assignment. With `updates_pairs`, a `PairUpdate` follows each block."""

    def __init__(self, config, updates_pairs):
        super().__init__()
        updates = config.encoder_blocks if updates_pairs else 0
        self.trunk = Trunk(replace(config, encoder_blocks=1) if updates_pairs else config)
        self.updates = [PairUpdate(config.pair_width) for _ in range(updates)]
        self.blocks = [Encoder(1, shared_pairs=True, **config.attending) for _ in self.updates[1:]]
        self.norm = Norm()
        self.assignment = Assignment(config)

    def call(self, inputs):
        scene = self.trunk(inputs)
        if self.updates:
            scene = self.with_updated_pairs(scene)
        return self.assignment(scene=scene)

    def with_updated_pairs(self, scene):
        mask = scene.objects.mask
        is_real = tf.cast(mask, tf.float32)
        encoded = scene.encoded
        pairs = self.updates[0](scene.pairs, encoded, is_real)
        for block, update in zip(self.blocks, self.updates[1:], strict=True):
            encoded = block(encoded, scene.objects.directions, mask=mask, pairs=pairs)
            pairs = update(pairs, encoded, is_real)
        features = self.norm(encoded) * is_real[..., None]
        event = tf.reduce_sum(features, 1) / 8
        return replace(scene, features=features, event=event, encoded=encoded, pairs=pairs)


class TrueRoles(NamedTuple):
    """What the assignment's loss reads of a `Truth`, for a pair of tops."""

    filled: tf.Tensor  # [events, tops, daughters, objects]
    has_roles: float = 1.0
    count: float = 2.0


def truth_of(labels):
    parents = tf.one_hot(tf.cast(labels["parent"], tf.int32), 2, axis=1)
    roles = tf.one_hot(tf.cast(labels["role"], tf.int32), 3, axis=1)
    return TrueRoles(parents[:, :, None] * roles[:, None])


def train(model, store, events):
    """Returns the CPU seconds that the steps took."""
    batching = Batching(TRAINING.batch_size, True, True, augment=True, vary_acceptance=True)
    dataset = make_dataset(store, batching)
    steps = events // batching.size
    model(next(iter(dataset))[0])
    optimizer = make_optimizer(TRAINING, steps)
    optimizer.build(model.trainable_weights)

    def step(inputs, labels, _):
        with tf.GradientTape() as tape:
            loss = tf.reduce_mean(model.assignment.loss(model(inputs), truth_of(labels)))
        optimizer.apply(tape.gradient(loss, model.trainable_weights), model.trainable_weights)

    step = tf.function(step, autograph=False).get_concrete_function(*dataset.element_spec)
    start = time.process_time()
    for batch in dataset.repeat().take(steps):
        step(*batch)
    return time.process_time() - start


def score(model, store):
    """Each event's loss, whether all its quarks have jets, and whether both tops are right."""
    dataset = make_dataset(store, Batching(512, sort=True))

    def outcomes(inputs, labels, _):
        assigned = model(inputs)
        truth = truth_of(labels)
        b, down, up = tf.unstack(truth.filled, axis=2)
        true = b + 2 * (down + up)
        found = assigned.guide.b + 2 * assigned.guide.w
        is_same = tf.reduce_all(true[:, :, None] == found[:, None], -1)
        needed = tf.where(labels["decay"] == 0, 3.0, 2.0)
        is_complete = tf.reduce_sum(truth.filled, [2, 3]) == needed
        return {
            "loss": model.assignment.loss(assigned, truth),
            "is_complete": tf.reduce_all(is_complete, 1),
            "is_right": tf.reduce_all(tf.reduce_any(is_same, 2), 1),
        }

    outcomes = tf.function(outcomes, autograph=False).get_concrete_function(*dataset.element_spec)
    batches = [outcomes(*batch) for batch in dataset]
    return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}


def measure(variant, training, validation, events):
    keras.utils.set_random_seed(variant.seed)
    model = Ranking(variant.config, variant.updates_pairs)
    seconds = train(model, training, events)
    return score(model, validation) | {"seconds": seconds, "parameters": model.count_params()}


def mean_with_error(values, digits):
    return f"{values.mean():.{digits}f} ± {values.std() / len(values) ** 0.5:.{digits}f}"


def report(folder):
    today = np.load(folder / "today.npz")
    complete = today["is_complete"]
    print(f"{len(complete):,} validation events, of which {complete.sum():,} have all their jets")
    row("Encoder", "Parameters", "Core-minutes", "Both tops right (%)", "Gain", "Change in loss")
    for name in VARIANTS:
        if (path := folder / f"{name}.npz").exists():
            own = np.load(path)
            right = 100.0 * own["is_right"][complete]
            row(
                name,
                f"{own['parameters']:,}",
                f"{own['seconds'] / 60:.1f}",
                mean_with_error(right, 1),
                mean_with_error(right - 100 * today["is_right"][complete], 1),
                mean_with_error(own["loss"] - today["loss"], 3),
            )


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument("--models", nargs="+", choices=VARIANTS, default=VARIANTS)
    parser.add_argument("--events", type=int, default=600_000)
    options = parser.parse_args()
    options.folder.mkdir(exist_ok=True)
    events = cpt_tf.read_events(options.files, selection=ACCEPTANCE)
    training, validation = (Store.from_chunks([part]) for part in events.split()[:2])
    for name in options.models:
        if not (path := options.folder / f"{name}.npz").exists():
            np.savez(path, **measure(VARIANTS[name], training, validation, options.events))
    report(options.folder)
