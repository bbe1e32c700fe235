"""Train the heads that say how sure a model is, and leave its reconstruction as it is.

Those are the sigmas, the draws and `signal_probability`. The rest of the model runs only once over
the events, and its outputs are kept in memory, which makes an epoch many times quicker.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import awkward as ak
import keras
import numpy as np
import tensorflow as tf

import cpt_tf
from cpt_tf import Kind
from cpt_tf.batches.dataset import Batching, make_dataset
from cpt_tf.batches.store import Store
from cpt_tf.events.kinds import JETS, LEPTONS
from cpt_tf.events.resolution import ONE_SIGMA
from cpt_tf.models.cuts import selected_batch
from cpt_tf.models.weights import transfer_weights, unfrozen_config
from cpt_tf.tasks.base import Scene, run_task
from cpt_tf.tasks.draws import Draws
from cpt_tf.tasks.mass_interval import MassInterval
from cpt_tf.tasks.outputs import Outputs
from cpt_tf.tasks.settings import LossConfig
from cpt_tf.tasks.signal import Clues, Signal
from cpt_tf.tasks.truth import Truth
from cpt_tf.tasks.uncertainties import Uncertainties, quantile_cost, relative_misses

BATCH_SIZE, DRAWS = 256, 4
# The usual selection of each channel: the least jets and tags beside 0, 1 and 2 leptons.
LEAST_JETS, LEAST_TAGS = np.array([6, 4, 2]), np.array([2, 1, 1])
MOST_SELECTED, MOST_OTHERS = 30_000, 6_000
DILEPTON = 4  # the first of its `categories`
HT_EDGES = (300, 360, 430, 520, 650, 850)


class KeptTruth(NamedTuple):
    """What the heads' losses read of a `Truth`. Pairing the tops in each step would be slow."""

    tops: Any
    present: Any
    daughters: Any
    has_daughter: Any
    count: Any
    angles: Any
    has_angles: Any
    misses: Any
    is_paired: Any
    outputs: Any = None

    mean = Truth.mean

    @classmethod
    def of(cls, truth: Truth) -> "KeptTruth":
        by_angle = truth.pairing.by_angle
        misses = tf.reduce_sum(by_angle[..., None] * relative_misses(truth.pairing.errors), 2)
        is_pair = truth.outputs.num_tops == 2
        return cls(
            truth.tops,
            truth.present,
            truth.daughters,
            truth.has_daughter,
            truth.count,
            truth.angles if is_pair else None,
            truth.has_angles if is_pair else None,
            misses,
            tf.reduce_sum(by_angle, 2),
        )


def with_all_heads(start: Any, has_signal: bool) -> Any:
    """A copy with the same weights, and with new ones for the heads that it lacks."""
    keras.utils.set_random_seed(0)
    heads = {"whole_draws": True, "ttbar_mass_sigma": True, "signal_probability": has_signal}
    model = start.from_config(unfrozen_config(start) | heads)
    transfer_weights(start, model)
    return model


def refit_uncertainties(model: Any, events: cpt_tf.Events, steps: int):
    """Train the sigmas and the draws of `model`."""
    widths = task_of(model, Uncertainties)
    draws = task_of(model, Draws)
    interval = task_of(model, MassInterval)

    def keep(scene: Scene, truth: dict) -> Any:
        unused = ("assignment", "draws", "tasks", "signal", "membership")
        tensors = {k: x for k, x in scene.outputs.tensors.items() if k not in unused}
        return tensors, KeptTruth.of(Truth(truth, scene.outputs, LossConfig()))

    def loss(batch: Any) -> Any:
        tensors, truth = batch
        shape = [tf.shape(truth.count)[0], DRAWS, *model.noise_shape]
        outputs = Outputs(
            tensors, noise=tf.ensure_shape(tf.random.normal(shape), [None, *shape[1:]])
        )
        truth = truth._replace(outputs=outputs)
        scene = Scene(None, None, None, outputs, None, None, None)
        stated = run_task(widths, scene)
        outputs.add(widths.name, stated, is_added=False)
        costs = tf.reduce_mean(quantile_cost(truth.misses, stated.widths), -1)
        cost = truth.mean(truth.is_paired * costs) + Draws.loss(run_task(draws, scene), truth)
        if interval is not None:
            cost += MassInterval.loss(run_task(interval, scene), truth)
        return tf.reduce_mean(cost)

    layers = [widths.widths, draws, *filter(None, [interval])]
    weights = [weight for layer in layers for weight in layer.weights]
    batches = [kept_batches(model, keep, part) for part in with_held_out(events)]
    train(loss, weights, *batches, steps=steps, rate=1e-3)


def rescale_widths(model: Any, events: cpt_tf.Events) -> None:
    """Scale each sigma so that it covers 68% of fresh events. A head overfits a small sample."""
    comparison = cpt_tf.compare(model, events)
    factors = (comparison.misses / comparison.sigma).reshape(-1, 3)
    bias = task_of(model, Uncertainties).widths.last.bias
    bias.assign_add(np.log(np.nanquantile(factors, ONE_SIGMA, axis=0)).astype(np.float32))
    interval = task_of(model, MassInterval)
    if interval is not None:
        # Its input has changed with the other sigmas.
        columns = model.predict_columns(events, warn=False)
        misses = np.abs(columns["ttbar_mass"] - cpt_tf.pair_observables(events)["ttbar_mass"])
        factor = np.nanquantile(misses / columns["ttbar_mass_sigma"], ONE_SIGMA)
        interval.interval_of_pair.last.bias.assign_add(np.float32([np.log(factor)]))


def train_signal(model: Any, events: cpt_tf.Events, steps: int):
    """Train `signal_probability`, on events that `against_backgrounds` has labelled."""
    head = task_of(model, Signal).signal_or_background

    def keep(scene: Scene, truth: dict) -> Any:
        clues = tf.nest.map_structure(lambda x: tf.cast(x, tf.float16), Clues.of(scene))
        return clues, truth["label_is_signal"], truth["label_balance"]

    def loss(batch: Any) -> Any:
        clues, is_signal, balance = batch
        logits = head(tf.nest.map_structure(lambda x: tf.cast(x, tf.float32), clues))
        return tf.reduce_mean(balance * tf.nn.sigmoid_cross_entropy_with_logits(is_signal, logits))

    batches = [kept_batches(model, keep, part) for part in with_held_out(events)]
    head.trainable = True
    train(loss, head.weights, *batches, steps=steps, rate=3e-3)
    head.trainable = False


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
    is_jet = (objects["kind"] <= int(Kind.BJET)) & (objects["flavour"] != 5)
    is_free = is_jet & (objects["parent"] < 0) & (objects["pt"] > 20) & (abs(objects["y"]) < 2.5)
    jets = ak.with_field(objects, ak.local_index(objects), "place")[is_free]
    first, second = ak.unzip(ak.combinations(jets, 2))
    opening = np.cosh(first["y"] - second["y"]) - np.cos(first["phi"] - second["phi"])
    log_mass = np.log(2 * first["pt"] * second["pt"] * opening + 100) / 2
    luck = ak.unflatten(rng.gumbel(size=ak.sum(ak.num(log_mass))), ak.num(log_mass))
    chosen = ak.argmax(luck - 2 * log_mass, axis=1, keepdims=True)
    is_b = objects["flavour"] == 5
    for jet in (first, second):
        is_b = is_b | (ak.local_index(objects) == ak.fill_none(jet["place"][chosen], -1)[:, 0])
    flavour = ak.values_astype(ak.where(is_b, 5, objects["flavour"]), np.int32)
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


def task_of(model: Any, kind: type) -> Any:
    return next((task for task in model.standard_tasks if isinstance(task, kind)), None)


def kept_batches(model: Any, keep: Callable[[Scene, dict], Any], events: cpt_tf.Events) -> Any:
    """What `keep` takes of each batch, which is mirrored and cut as in training."""
    batching = Batching(BATCH_SIZE, shuffle=True, sort=True, augment=True, vary_acceptance=True)
    dataset = make_dataset(Store.from_chunks([events]), batching)

    @tf.function(input_signature=[dataset.element_spec], autograph=False)
    def run(batch: Any) -> Any:
        inputs, truth, _ = selected_batch(batch, model.selection)
        return keep(model.scene(inputs), truth)

    outputs = run.get_concrete_function().structured_outputs
    spec = tf.nest.map_structure(
        lambda x: x if x is None else tf.TensorSpec(x.shape, x.dtype), outputs
    )
    return spec, [run(batch) for batch in dataset]


def train(loss: Callable, weights: list, kept: Any, held_out: Any, *, steps: int, rate: float):
    """Adam with a cosine schedule. The weights of the best tenth of the run are kept."""
    spec, batches = kept
    optimizer = keras.optimizers.AdamW(
        keras.optimizers.schedules.CosineDecay(0.0, steps, warmup_target=rate, warmup_steps=100),
        weight_decay=0.03,
    )
    optimizer.build(weights)

    def step(batch: Any) -> None:
        with tf.GradientTape() as tape:
            cost = loss(batch)
        gradients, _ = tf.clip_by_global_norm(tape.gradient(cost, weights), 2.0)
        optimizer.apply(gradients, weights)

    step = tf.function(step, autograph=False).get_concrete_function(spec)
    measure = tf.function(loss, autograph=False).get_concrete_function(spec)
    rng = np.random.default_rng(0)
    order = np.concatenate(
        [rng.permutation(len(batches)) for _ in range(steps // len(batches) + 1)]
    )
    least, best = math.inf, None
    for tenth, places in enumerate(np.array_split(order[:steps], 10), 1):
        for place in places:
            step(batches[place])
        found = np.mean([measure(batch) for batch in held_out[1]])
        print(f"{10 * tenth}% of {steps} steps: held-out loss {found:.4f}", flush=True)
        if found < least:
            least, best = found, [weight.numpy() for weight in weights]
    for weight, values in zip(weights, best, strict=True):
        weight.assign(values)
