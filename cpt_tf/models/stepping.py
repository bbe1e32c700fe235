"""The steps of `fit` and `evaluate`: traced once, and right under `tf.distribute`.

Stock Keras traces again for each new form of a ragged batch, cannot run on two workers, weights
uneven shards equally, and clips and checks each replica's gradient before they are summed.
"""

import inspect
from collections.abc import Callable, Iterator
from typing import Any

import keras
import tensorflow as tf

from cpt_tf.layers.packing import Tensor
from cpt_tf.models.cuts import Batch

Logs = dict[str, Tensor]


class SteppingModel(keras.Model):
    """A Keras model whose weights follow from its configuration, and whose batches are ragged."""

    train_function: Callable[[Iterator[Batch]], Logs] | None
    test_function: Callable[[Iterator[Batch]], Logs] | None

    def fit(self, *args: Any, **kwargs: Any) -> keras.callbacks.History:
        """Keras's `fit`. A callback's `set_validation` gets the model and the validation data."""
        given = inspect.signature(super().fit).bind(*args, **kwargs).arguments
        validation = given.get("validation_data")
        callbacks = given.get("callbacks")
        if isinstance(validation, tf.data.Dataset):
            validation = validation.take(given.get("validation_steps") or -1)
            for callback in tf.nest.flatten(getattr(callbacks, "callbacks", callbacks)):
                if hasattr(callback, "set_validation"):
                    callback.set_validation(self, validation)
        return super().fit(*args, **kwargs)

    def make_train_function(self, force: bool = False) -> None:
        if self.train_function is None or force:
            # A step that creates variables is traced a second time.
            with self.distribute_strategy.scope():
                self.build()
                if not self.optimizer.built:
                    self.optimizer.build(self.trainable_variables)
            self.train_function = self._on_iterators(self.train_step)

    def make_test_function(self, force: bool = False) -> None:
        if self.test_function is None or force:
            self.test_function = self._on_iterators(self.test_step)

    def train_step(self, data: Batch) -> Logs:
        if self.distribute_strategy.num_replicas_in_sync == 1:
            return super().train_step(data)
        with tf.GradientTape() as tape:
            loss = self.optimizer.scale_loss(self._share_of_loss(data, training=True))
        gradients = tape.gradient(loss, self.trainable_weights)
        self.optimizer.apply(_equal_shares(gradients, self.optimizer), self.trainable_weights)
        return self.get_metrics_result()

    def test_step(self, data: Batch) -> Logs:
        if self.distribute_strategy.num_replicas_in_sync == 1:
            return super().test_step(data)
        self._share_of_loss(data, training=False)
        return self.get_metrics_result()

    def _share_of_loss(self, data: Batch, *, training: bool) -> Tensor:
        """This replica's part of the mean over the global batch."""
        context = tf.distribute.get_replica_context()
        inputs, truth, weight = keras.utils.unpack_x_y_sample_weight(data)
        size = tf.shape(truth["tops"])[0]
        weight = tf.ones([size]) if weight is None else weight
        # A shard may be empty, which TensorFlow cannot reshape, so each gets a weightless event.
        inputs, truth = tf.nest.map_structure(_with_spare_event, (inputs, truth))
        size = tf.cast(size, tf.float32)
        mean_size = context.all_reduce("MEAN", size)
        weight = tf.pad(weight, [[0, 1]]) * (size + 1) / mean_size
        outputs = self(inputs, training=training)
        loss = self.compute_loss(inputs, truth, outputs, weight, training)
        self._loss_tracker.update_state(loss * context.num_replicas_in_sync, mean_size)
        return loss

    def _on_iterators(self, step: Callable[[Batch], Logs]) -> Callable[[Iterator[Batch]], Logs]:
        """A function that runs the step on an iterator's next batch, and is traced just once."""
        stock = self._make_function(step)
        if self.run_eagerly or self.steps_per_execution > 1:
            return stock
        strategy = self.distribute_strategy
        replica_step = tf.autograph.experimental.do_not_convert(lambda data: step(data))
        if self.jit_compile:
            replica_step = tf.function(replica_step, jit_compile=True, autograph=False)

        @tf.function(autograph=False)
        def traced(iterator: tf.data.Iterator) -> Logs:
            logs = strategy.run(replica_step, args=(iterator.get_next(),))
            return {
                name: strategy.experimental_local_results(of_replicas)[0]
                for name, of_replicas in logs.items()
            }

        def function(iterator: Iterator[Batch]) -> Logs:
            if isinstance(iterator, tf.data.Iterator | tf.distribute.DistributedIterator):
                return traced(iterator)
            return stock(iterator)

        return function

    def _maybe_symbolic_build(self, iterator: object = None, data_batch: object = None) -> None:
        """Weights follow from the configuration, so no batch has to be gathered to make them."""
        with self.distribute_strategy.scope():
            self.build()


def _equal_shares(gradients: list[Tensor], optimizer: keras.Optimizer) -> list[Tensor]:
    """The gradients summed over the replicas and clipped, in equal shares for the optimiser to sum.

    A `LossScaleOptimizer` then finds an overflow on every replica or on none.
    """
    inner = getattr(optimizer, "inner_optimizer", optimizer)
    is_clipped = inner.clipnorm or inner.global_clipnorm or inner.clipvalue
    if inner is optimizer and not is_clipped:
        return gradients
    context = tf.distribute.get_replica_context()
    known = {
        index: tf.convert_to_tensor(gradient)
        for index, gradient in enumerate(gradients)
        if gradient is not None
    }
    sums = context.all_reduce("SUM", list(known.values()))
    scale = optimizer.scale_loss(1.0)
    clipped = inner._clip_gradients([total / scale for total in sums])
    shares = list(gradients)
    for index, total, bounded in zip(known, sums, clipped, strict=True):
        share = bounded * scale / context.num_replicas_in_sync
        shares[index] = tf.where(tf.math.is_finite(total), share, total)  # keep an overflow visible
    return shares


def _with_spare_event(values: Tensor) -> Tensor:
    if isinstance(values, tf.RaggedTensor):
        return tf.concat([values, tf.ones([1, 1], values.dtype)], 0)
    other_axes = [[0, 0]] * (values.shape.rank - 1)
    return tf.pad(values, [[0, 1], *other_axes], constant_values=1)
