"""Train the heads that say how sure a model is, and leave its reconstruction as it is.

Those are the sigmas, the draws and `signal_probability`. The rest of the model runs only once over
the events, and its outputs are kept in memory, which makes an epoch many times quicker.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import awkward as ak
import keras
import numpy as np
import tensorflow as tf

import cpt_tf
from cpt_tf import CovariantParticleTransformer, Kind
from cpt_tf.batches.dataset import Batching, make_dataset
from cpt_tf.batches.store import Store
from cpt_tf.events.kinds import JETS, LEPTONS
from cpt_tf.events.resolution import ONE_SIGMA, VARIABLES
from cpt_tf.layers.packing import Tensor
from cpt_tf.models.cuts import Batch, selected_batch
from cpt_tf.models.weights import transfer_weights, unfrozen_config
from cpt_tf.tasks.base import Scene, Task, run_task
from cpt_tf.tasks.daughters import DAUGHTER_MOMENTA
from cpt_tf.tasks.draws import Draws
from cpt_tf.tasks.mass_interval import MassInterval
from cpt_tf.tasks.model_dict import to_model_dict
from cpt_tf.tasks.observables import OBSERVABLES
from cpt_tf.tasks.outputs import Outputs
from cpt_tf.tasks.records import FREE_MASS, MOMENTA, ROLES
from cpt_tf.tasks.settings import LossConfig
from cpt_tf.tasks.signal import Clues, Signal
from cpt_tf.tasks.truth import Truth
from cpt_tf.tasks.uncertainties import Uncertainties, quantile_cost, relative_misses

SomeTask = TypeVar("SomeTask", bound=Task)
# Tensors in nested tuples and dicts: what is kept of one batch.
Kept = Any

BATCH_SIZE = 256
DRAWS = 4
# The tasks whose outputs the sigmas and the draws start from.
RECONSTRUCTION = (MOMENTA, FREE_MASS, ROLES, DAUGHTER_MOMENTA, OBSERVABLES)
# The usual selection of each channel: the least jets and tags beside 0, 1 and 2 leptons.
LEAST_JETS = np.array([6, 4, 2])
LEAST_TAGS = np.array([2, 1, 1])
# How many events are kept of each side in a category that passes that selection, and in another.
MOST_SELECTED = 30_000
MOST_OTHERS = 6_000
DILEPTON = 4  # the first of its `categories`
HT_EDGES = (300, 360, 430, 520, 650, 850)
B_FLAVOUR = 5
MAX_GRADIENT_NORM = 2.0


class KeptBatches(NamedTuple):
    spec: Kept  # of each batch, with a `tf.TensorSpec` for each tensor
    batches: list[Kept]


class KeptTruth(NamedTuple):
    """What the heads' losses read of a `Truth`. Pairing the tops in each step would be slow."""

    tops: Tensor
    present: Tensor
    daughters: Tensor
    has_daughter: Tensor
    count: Tensor
    angles: Tensor | None
    has_angles: Tensor | None
    misses: Tensor  # [events, tops, 3]: of each top from its partner by ΔR
    is_paired: Tensor  # [events, tops]: 1 if it has one
    outputs: Outputs | None = None

    mean = Truth.mean

    @classmethod
    def of(cls, truth: Truth) -> "KeptTruth":
        by_angle = truth.pairing.by_angle
        misses = tf.reduce_sum(by_angle[..., None] * relative_misses(truth.pairing.errors), 2)
        is_pair = truth.outputs.num_tops == 2
        return cls(
            tops=truth.tops,
            present=truth.present,
            daughters=truth.daughters,
            has_daughter=truth.has_daughter,
            count=truth.count,
            angles=truth.angles if is_pair else None,
            has_angles=truth.has_angles if is_pair else None,
            misses=misses,
            is_paired=tf.reduce_sum(by_angle, 2),
        )


def with_all_heads(
    start: CovariantParticleTransformer, has_signal: bool
) -> CovariantParticleTransformer:
    """A copy with the same weights, and with new ones for the heads that it lacks."""
    keras.utils.set_random_seed(0)
    heads = {"whole_draws": True, "ttbar_mass_sigma": True, "signal_probability": has_signal}
    model = start.from_config(unfrozen_config(start) | heads)
    transfer_weights(start, model)
    return model


def refit_uncertainties(
    model: CovariantParticleTransformer, events: cpt_tf.Events, steps: int
) -> None:
    """Train the sigmas and the draws of `model`."""
    widths = task_of(model, Uncertainties)
    draws = task_of(model, Draws)
    interval = task_of(model, MassInterval)
    later_tasks = [draws] if interval is None else [draws, interval]

    def keep(scene: Scene, truth: dict[str, Tensor]) -> Kept:
        outputs = scene.outputs
        kept = {name: outputs[name] for name in RECONSTRUCTION if name in outputs}
        kept[MOMENTA] = kept[MOMENTA]._replace(membership=None)
        return to_model_dict(kept), KeptTruth.of(Truth(truth, outputs, LossConfig()))

    def loss(batch: Kept) -> Tensor:
        tensors, truth = batch
        shape = [DRAWS, *model.noise_shape]
        noise = tf.random.normal([tf.shape(truth.count)[0], *shape])
        outputs = Outputs(tensors, noise=tf.ensure_shape(noise, [None, *shape]))
        truth = truth._replace(outputs=outputs)
        # These tasks read only the outputs of earlier ones.
        scene = Scene(
            objects=None,
            features=None,
            event=None,
            outputs=outputs,
            encoded=None,
            pairs=None,
            products=None,
        )
        stated = run_task(widths, scene)
        costs = tf.reduce_mean(quantile_cost(truth.misses, stated.widths), -1)
        cost = truth.mean(truth.is_paired * costs)
        for task in later_tasks:
            cost += task.loss(run_task(task, scene), truth)
        return tf.reduce_mean(cost)

    weights = [weight for layer in (widths.widths, *later_tasks) for weight in layer.weights]
    training, held_out = (kept_batches(model, keep, part) for part in with_held_out(events))
    train(loss, weights, training, held_out, steps=steps, rate=1e-3)


def rescale_widths(model: CovariantParticleTransformer, events: cpt_tf.Events) -> None:
    """Scale each sigma so that it covers 68% of fresh events. A head overfits a small sample."""
    comparison = cpt_tf.compare(model, events)
    factors = (comparison.misses / comparison.sigma).reshape(-1, len(VARIABLES))
    bias = task_of(model, Uncertainties).widths.last.bias
    bias.assign_add(np.log(np.nanquantile(factors, ONE_SIGMA, axis=0)).astype(np.float32))
    interval = task_of(model, MassInterval)
    if interval is not None:
        # Its input has changed with the other sigmas.
        columns = model.predict_columns(events, warn=False)
        misses = np.abs(columns["ttbar_mass"] - cpt_tf.pair_observables(events)["ttbar_mass"])
        factor = np.nanquantile(misses / columns["ttbar_mass_sigma"], ONE_SIGMA)
        interval.interval_of_pair.last.bias.assign_add(np.float32([np.log(factor)]))


def train_signal(model: CovariantParticleTransformer, events: cpt_tf.Events, steps: int) -> None:
    """Train `signal_probability`, on events that `against_backgrounds` has labelled."""
    head = task_of(model, Signal).signal_or_background

    def keep(scene: Scene, truth: dict[str, Tensor]) -> Kept:
        clues = cast_clues(Clues.of(scene), tf.float16)  # to halve the memory
        return clues, truth["label_is_signal"], truth["label_balance"]

    def loss(batch: Kept) -> Tensor:
        clues, is_signal, balance = batch
        logits = head(cast_clues(clues, tf.float32))
        return tf.reduce_mean(balance * tf.nn.sigmoid_cross_entropy_with_logits(is_signal, logits))

    training, held_out = (kept_batches(model, keep, part) for part in with_held_out(events))
    head.trainable = True
    train(loss, head.weights, training, held_out, steps=steps, rate=3e-3)
    head.trainable = False


def cast_clues(clues: Clues, dtype: tf.DType) -> Clues:
    return Clues(*(tf.cast(clue, dtype) for clue in clues))


def against_backgrounds(signal: cpt_tf.Events, backgrounds: list[cpt_tf.Events]) -> cpt_tf.Events:
    """Both, with weights that make them equally common in each channel and selection."""
    labelled = [
        replace(part, labels={"is_signal": np.full(len(part), part is signal, np.float32)})
        for part in (signal, *backgrounds)
    ]
    events = thinned(cpt_tf.Events.concatenate(labelled))
    is_signal = events.labels["is_signal"] > 0
    category = categories(events)
    # Cuts in the generator set how hard our W and multijet events are, and the head should not
    # learn that. So those are balanced in each range of HT.
    hardness = np.digitize(scalar_sum(events), HT_EDGES) * (category < DILEPTON)
    cell = category * (len(HT_EDGES) + 1) + hardness
    balance = events.weight.astype(np.float32)
    for code in np.unique(cell):
        sides = [(cell == code) & (is_signal == side) for side in (True, False)]
        fewer = min(side.sum() for side in sides)
        for side in sides:
            balance[side] *= fewer / max(balance[side].sum(), 1e-9)
    labels = dict(events.labels) | {"balance": balance / balance.mean()}
    return replace(events, labels=labels, flips_with=dict.fromkeys(labels, ()))


def scalar_sum(events: cpt_tf.Events) -> np.ndarray:
    """HT: the sum of the pT of the jets, the leptons and the missing momentum."""
    objects = events.objects
    return ak.to_numpy(ak.sum(objects["pt"][objects["kind"] != int(Kind.LARGE_JET)], 1))


def thinned(events: cpt_tf.Events) -> cpt_tf.Events:
    """Events that fail the usual selection matter less, so only some are kept of each side."""
    rng = np.random.default_rng(0)
    category = categories(events)
    side = 2 * category + events.labels["is_signal"].astype(int)
    most = np.where(category % 2, MOST_SELECTED, MOST_OTHERS)
    return events[rng.random(len(events)) < most / np.bincount(side)[side]]


def categories(events: cpt_tf.Events) -> np.ndarray:
    """Twice the number of leptons, up to two, and one more if the usual selection passes."""
    events = cpt_tf.Selection().apply(events)
    leptons = np.minimum(events.count(*LEPTONS), 2)
    has_jets = events.count(*JETS) >= LEAST_JETS[leptons]
    return 2 * leptons + (has_jets & (events.count(Kind.BJET) >= LEAST_TAGS[leptons]))


def with_b_pair(events: cpt_tf.Events, rng: np.random.Generator) -> cpt_tf.Events:
    """Particle-level events in which two central light jets are declared to be b jets.

    A shower rarely makes b quarks, but a selection with tags keeps mostly such events. The pair is
    the likelier the lighter it is, as from a gluon that splits. Events that are too sparse for
    their channel are left out.
    """
    hard = cpt_tf.Selection(jet_pt=17).apply(events)
    events = events[hard.count(*JETS) + 2 * hard.count(*LEPTONS) >= 6]
    objects = events.objects
    is_jet = (objects["kind"] <= int(Kind.BJET)) & (objects["flavour"] != B_FLAVOUR)
    is_free = is_jet & (objects["parent"] < 0) & (objects["pt"] > 20) & (abs(objects["y"]) < 2.5)
    jets = ak.with_field(objects, ak.local_index(objects), "position")[is_free]
    first, second = ak.unzip(ak.combinations(jets, 2))
    opening = np.cosh(first["y"] - second["y"]) - np.cos(first["phi"] - second["phi"])
    log_mass = np.log(2 * first["pt"] * second["pt"] * opening + 100) / 2
    # With Gumbel noise, the argmax draws a pair with a probability that goes as 1 / m².
    luck = ak.unflatten(rng.gumbel(size=ak.sum(ak.num(log_mass))), ak.num(log_mass))
    chosen = ak.argmax(luck - 2 * log_mass, axis=1, keepdims=True)
    is_b = objects["flavour"] == B_FLAVOUR
    for jet in (first, second):
        position = ak.fill_none(jet["position"][chosen], -1)[:, 0]
        is_b = is_b | (ak.local_index(objects) == position)
    flavour = ak.values_astype(ak.where(is_b, B_FLAVOUR, objects["flavour"]), np.int32)
    return replace(events, objects=ak.with_field(objects, flavour, "flavour"))


def shuffled(events: cpt_tf.Events, rng: np.random.Generator) -> cpt_tf.Events:
    """Particle-level events in which each jet is exchanged for one of like pT from another event.

    Its pT and φ stay, so the event still balances, but it gets the other jet's y. No mass peak is
    left.
    """
    events = events[events.count(Kind.LARGE_JET) == 0]  # those would give the change away
    objects = ak.flatten(events.objects)
    jets = np.flatnonzero(ak.to_numpy(objects["kind"] <= int(Kind.BJET)))
    by_pt = jets[np.argsort(ak.to_numpy(objects["pt"])[jets] * rng.uniform(1, 1.2, len(jets)))]
    y = ak.to_numpy(objects["y"]).copy()
    y[by_pt] = np.roll(y[by_pt], 1)
    objects = ak.with_field(events.objects, ak.unflatten(y, events.counts), "y")
    return replace(events, objects=objects)


def with_held_out(events: cpt_tf.Events) -> tuple[cpt_tf.Events, cpt_tf.Events]:
    """Events to train on, and others to watch the loss on. An event's copies stay together."""
    is_held_out = events.event_number % 16 == 3
    return events[~is_held_out], events[is_held_out]


def task_of(model: CovariantParticleTransformer, task_class: type[SomeTask]) -> SomeTask | None:
    return next((task for task in model.standard_tasks if isinstance(task, task_class)), None)


def kept_batches(
    model: CovariantParticleTransformer,
    keep: Callable[[Scene, dict[str, Tensor]], Kept],
    events: cpt_tf.Events,
) -> KeptBatches:
    """What `keep` takes of each batch, which is mirrored and cut as in training."""
    batching = Batching(BATCH_SIZE, shuffle=True, sort=True, augment=True, vary_acceptance=True)
    dataset = make_dataset(Store.from_chunks([events]), batching)

    @tf.function(input_signature=[dataset.element_spec], autograph=False)
    def run(batch: Batch) -> Kept:
        inputs, truth, _ = selected_batch(batch, model.selection)
        return keep(model.scene(inputs), truth)

    def spec_of(tensor: Tensor | None) -> tf.TensorSpec | None:
        return None if tensor is None else tf.TensorSpec(tensor.shape, tensor.dtype)

    spec = tf.nest.map_structure(spec_of, run.get_concrete_function().structured_outputs)
    return KeptBatches(spec, [run(batch) for batch in dataset])


def train(
    loss: Callable[[Kept], Tensor],
    weights: list[keras.Variable],
    training: KeptBatches,
    held_out: KeptBatches,
    *,
    steps: int,
    rate: float,
) -> None:
    """Train by Adam with a cosine schedule, and keep the weights after the run's best tenth."""
    spec, batches = training
    optimizer = keras.optimizers.AdamW(
        keras.optimizers.schedules.CosineDecay(0.0, steps, warmup_target=rate, warmup_steps=100),
        weight_decay=0.03,
    )
    optimizer.build(weights)

    def step(batch: Kept) -> None:
        with tf.GradientTape() as tape:
            cost = loss(batch)
        gradients, _ = tf.clip_by_global_norm(tape.gradient(cost, weights), MAX_GRADIENT_NORM)
        optimizer.apply(gradients, weights)

    step = tf.function(step, autograph=False).get_concrete_function(spec)
    measure = tf.function(loss, autograph=False).get_concrete_function(spec)
    rng = np.random.default_rng(0)
    epochs = steps // len(batches) + 1
    order = np.concatenate([rng.permutation(len(batches)) for _ in range(epochs)])
    least_loss = math.inf
    best_values = None
    for tenth, indices in enumerate(np.array_split(order[:steps], 10), 1):
        for index in indices:
            step(batches[index])
        held_out_loss = np.mean([measure(batch) for batch in held_out.batches])
        print(f"{10 * tenth}% of {steps} steps: held-out loss {held_out_loss:.4f}", flush=True)
        if held_out_loss < least_loss:
            least_loss = held_out_loss
            best_values = [weight.numpy() for weight in weights]
    for weight, values in zip(weights, best_values, strict=True):
        weight.assign(values)
