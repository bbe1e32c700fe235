"""What every model of tops can do, whatever its architecture."""

import json
import zipfile
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import asdict, replace
from functools import cached_property, partial
from itertools import product
from typing import Any, ClassVar

import keras
import numpy as np
import tensorflow as tf

from cpt_tf.batches import by_length
from cpt_tf.batches.dataset import unshuffled
from cpt_tf.batches.keras_inputs import BATCH_SIZE, as_dataset, check_fit_arguments
from cpt_tf.batches.noise import event_noise
from cpt_tf.events.columns import INPUT, DeclaredColumns
from cpt_tf.events.container import Events
from cpt_tf.events.kinds import PADDING
from cpt_tf.events.provenance import Provenance
from cpt_tf.events.selection import Selection
from cpt_tf.events.topology import check_resonance_count
from cpt_tf.layers.objects import INPUTS, Objects
from cpt_tf.layers.packing import Tensor
from cpt_tf.models.cuts import Batch, selected, selected_batch
from cpt_tf.models.fold_order import PredictedColumns
from cpt_tf.models.interface import Predictor
from cpt_tf.models.stepping import Logs, SteppingModel
from cpt_tf.models.stored_layers import Untracked
from cpt_tf.models.stored_notes import parse_calibration, parse_provenance, parse_selection
from cpt_tf.models.weights import FROZEN, freeze_parts, frozen_parts
from cpt_tf.support.atomic import PathLike
from cpt_tf.support.errors import InputError
from cpt_tf.support.migrations import completed
from cpt_tf.support.schema import check_version
from cpt_tf.tasks.base import Columns, Task
from cpt_tf.tasks.calibration import Calibration
from cpt_tf.tasks.columns import prediction_columns
from cpt_tf.tasks.constrained import as_one_event
from cpt_tf.tasks.corrections import corrected_columns
from cpt_tf.tasks.declarations import declared_columns
from cpt_tf.tasks.draws import SIGN_NOISE, noise_width
from cpt_tf.tasks.loss import MatchedLoss
from cpt_tf.tasks.model_dict import ModelDict
from cpt_tf.tasks.outputs import Outputs
from cpt_tf.tasks.settings import MODEL_PRESETS, from_preset
from cpt_tf.tasks.standard import stand_in_tasks
from cpt_tf.tasks.too_few_objects import running_graph

FORMAT_VERSION = 1
SIGNATURE = {name: tf.TensorSpec([None, None], dtype, name) for name, dtype in INPUTS.items()}
_KERAS_ARGUMENTS = ("name", "dtype", "trainable")


class TopModel(Predictor, SteppingModel):
    """The base class of models that predict tops. A subclass defines `call`.

    `call` takes a dict of ragged or padded `pt`, `y`, `phi`, `mass`, `charge` and `kind`, and
    returns a dict for the loss:

    - `momenta`, `[events, blocks, tops, 5]`: pT, y, cos φ, sin φ, mass. The last block counts.
    - `stretch`, `[events]`, optional: the unit-norm term.
    - `membership`, `[events, blocks, objects, tops + 1]`, optional: log-probabilities.
    - `widths`, `[events, tops, 3]`, optional: σ(pT) / pT, σ(y), σ(φ).
    - `scales`, `[events, tops, 3]`, optional: factors on the width of the loss.
    - `count_logits`, `[events, tops]`, optional: for one top, two tops and so on.

    To predict more than that, give the transformer a `Task`. Its output is then in this dict as
    `["tasks"][name]`.

    Attributes:
        config: the `ModelConfig`.
        selection: the cuts that it applies to objects before it fits or predicts, or None.
        provenance: what `cpt-tf train` noted of the training events, or None.
        calibration: what `cpt_tf.calibrate` fitted, or None. Further training drops it.
    """

    architecture: ClassVar[str | None] = None

    def __init__(
        self,
        num_tops: int = 2,
        preset: str = "compact",
        *,
        selection: Selection | None = None,
        **kwargs: Any,
    ) -> None:
        keras_arguments = {name: kwargs.pop(name) for name in _KERAS_ARGUMENTS if name in kwargs}
        super().__init__(autocast=False, **keras_arguments)
        self.config = from_preset(MODEL_PRESETS, preset, {"num_tops": num_tops, **kwargs})
        if self.architecture not in (None, self.config.architecture):
            raise InputError(f"{type(self).__name__} is no {self.config.architecture} model.")
        self.selection = selection
        self.provenance: Provenance | None = None
        self.calibration = None
        self._fits = 0
        self._declared: Untracked[DeclaredColumns] | None = None

    @property
    def selection(self) -> Selection | None:
        return self._selection

    @selection.setter
    def selection(self, selection: Selection | None) -> None:
        if not isinstance(selection, Selection | None):
            raise InputError(f"selection must be a cpt_tf.Selection. Received: {selection!r}")
        if selection != getattr(self, "_selection", selection):  # the steps were traced with it
            self.train_function = None
            self.test_function = None
            self.predict_function = None
        self._selection = selection

    @property
    def calibration(self) -> Calibration | None:
        return self._calibration

    @calibration.setter
    def calibration(self, calibration: Calibration | None) -> None:
        if calibration != getattr(self, "_calibration", calibration):  # graphs were traced with it
            self.predict_function = None
            self.__dict__.pop("_graphs", None)
        self._calibration = calibration

    def all_tasks(self) -> list[Task]:
        """The tasks that give the loss and the columns of its outputs, in their order.

        It is no property, because Keras would store the tasks of a property as the model's layers.
        """
        return [*stand_in_tasks(), *self.added_tasks]

    @property
    def declared_columns(self) -> DeclaredColumns:
        return self._declare_columns()

    @property
    def signature(self) -> dict[str, tf.TensorSpec]:
        """Its padded inputs."""
        return SIGNATURE | _specs(INPUT + name for name in self.config.inputs)

    def build(self, input_shape: object = None) -> None:
        """Create the weights, which depend on the configuration alone, by running one event."""
        if self.built:
            return
        if self.added_tasks:
            self._declare_columns()
        else:
            self._trial(num_objects=1)

    def _declare_columns(self) -> DeclaredColumns:
        """The first time, run trials to see the added tasks' columns, and refuse any that clash."""
        if self._declared is None:
            with tf.init_scope():
                self._declared = Untracked(declared_columns(self._trial, self.all_tasks()))
        return self._declared.value

    def _trial(self, num_objects: int) -> Outputs:
        """The outputs for one event of b jets. It runs at once, even while a graph is traced."""
        with tf.init_scope():
            shape = [1, num_objects]
            inputs = {name: tf.ones(shape, spec.dtype) for name, spec in self.signature.items()}
            return Outputs(self.call(inputs), Objects.from_inputs(inputs, self.config.all_kinds))

    def load_weights(self, filepath: PathLike, *args: Any, **kwargs: Any) -> None:
        """Keras's `load_weights`. A calibration belongs to its weights, so it is replaced too."""
        super().load_weights(filepath, *args, **kwargs)
        self.calibration = _stored_calibration(filepath)

    def summary(self, *args: Any, **kwargs: Any) -> None:
        self.build()
        super().summary(*args, **kwargs)

    def compile(self, *args: Any, jit_compile: bool | str = "auto", **kwargs: Any) -> None:
        """Keras's `compile`, but XLA only on request: it cannot compile ragged batches."""
        if kwargs.get("loss_weights") is not None:
            raise ValueError(
                "Weigh the loss's terms in MatchedLoss, as in MatchedLoss(assignment=0.1). "
                f"Received: loss_weights={kwargs['loss_weights']}"
            )
        metrics = kwargs.get("metrics") or kwargs.get("weighted_metrics")
        if metrics:
            raise ValueError(
                "Keras's metrics cannot pair predicted tops with true ones. Leave them out, and "
                f"measure the model with cpt_tf.evaluate. Received: metrics={metrics}"
            )
        super().compile(*args, jit_compile=jit_compile is True, **kwargs)
        self._compile_loss = None  # Keras would apply the loss to each output on its own

    def compile_from_config(self, config: dict[str, Any]) -> None:
        """Keras skips this for any class with its own `compile`."""
        loss = config.get("loss")
        if isinstance(loss, dict) and loss.get("registered_name") == "cpt_tf>MatchedLoss":
            config = config | {"loss": loss | {"config": completed("loss", loss["config"])}}
        if self.predicts_decays:  # XLA compiles for minutes, so it is asked for each time
            config = config | {"jit_compile": False}
        self.compile(**keras.saving.deserialize_keras_object(config))
        self.optimizer.build(self.trainable_variables)

    def fit(self, x: Any = None, *args: Any, **kwargs: Any) -> keras.callbacks.History:
        """Keras's `fit`, on `Events` or a dataset, with the model's selection.

        `Events` are shuffled and mirrored, unless `shuffle=False`. They may come with `batch_size`
        and `sample_weight`. A model with classes takes `Classes` of them, and `class_weight`.
        """
        check_fit_arguments(x, kwargs)
        check_resonance_count(self.config.resonances)
        if "validation_data" in kwargs:
            for_validation = {
                "batch_size": kwargs.get("validation_batch_size") or kwargs.get("batch_size"),
                "class_weight": kwargs.get("class_weight"),
            }
            kwargs["validation_data"] = as_dataset(kwargs["validation_data"], self, for_validation)
        # Each call has other batches, also after the model was saved and loaded again.
        steps = int(self.optimizer.iterations.numpy()) if self.compiled and self.optimizer else 0
        seed = (self._fits << 32) | steps
        x = as_dataset(x, self, kwargs, shuffle=True, seed=seed)
        self._fits += 1
        if isinstance(x, tf.data.Dataset) and not args:
            kwargs.setdefault("shuffle", False)  # or Keras warns that it cannot shuffle a dataset
        with running_graph(self.added_tasks):
            return super().fit(x, *args, **kwargs)

    def evaluate(self, x: Any = None, *args: Any, **kwargs: Any) -> Any:
        """Keras's `evaluate`, which gives the loss, on `Events` or a dataset."""
        x = as_dataset(x, self, kwargs)
        with running_graph(self.added_tasks):
            return super().evaluate(x, *args, **kwargs)

    def predict(self, x: Any, *args: Any, **kwargs: Any) -> Any:
        """Keras's `predict`, with the model's selection, and with rows in the events' order."""
        if isinstance(x, Events):
            x = replace(x, truth=None).to_dataset(kwargs.pop("batch_size", None) or BATCH_SIZE)
        with running_graph(self.added_tasks):
            return super().predict(unshuffled(x), *args, **kwargs)

    def make_train_function(self, force: bool = False) -> None:
        if self.provenance is not None:  # only `cpt_tf.train` notes what it trains on
            self.provenance = replace(self.provenance, is_complete=False)
        if self._trained_alone is None:  # the reconstruction changes, and its errors with it
            self.calibration = None
        super().make_train_function(force)

    def train_step(self, data: Batch) -> Logs:
        return super().train_step(selected_batch(data, self.selection))

    def test_step(self, data: Batch) -> Logs:
        return super().test_step(selected_batch(data, self.selection))

    def compute_loss(
        self,
        x: Mapping[str, Tensor] | None = None,
        y: Mapping[str, Tensor] | None = None,
        y_pred: ModelDict | None = None,
        sample_weight: Tensor | None = None,
        training: bool = True,
    ) -> Tensor:
        if y is None or not callable(self.loss):
            raise ValueError(
                "Training needs events with truth, and compile(loss=cpt_tf.MatchedLoss()). "
                f"Received: loss={self.loss!r}, {'no' if y is None else 'some'} truth"
            )
        replicas = self.distribute_strategy.num_replicas_in_sync
        loss = self.loss
        if isinstance(loss, MatchedLoss):
            loss = loss.for_tasks(self.all_tasks(), trained=self._trained_alone)
        return loss(y, y_pred, sample_weight) + sum(self.losses) / replicas

    @property
    def _trained_alone(self) -> list[Task] | None:
        """The added tasks that learn while all else is frozen. Other losses are then idle."""
        trained = [task for task in self.added_tasks if task.trainable_weights]
        num_weights = sum(len(task.trainable_weights) for task in trained)
        if trained and num_weights == len(self.trainable_weights):
            return trained
        return None

    def predict_step(self, data: Batch) -> Columns:
        inputs, _, _ = keras.utils.unpack_x_y_sample_weight(data)
        if self.selection is not None:
            inputs = selected(inputs, self.selection)
        return self.columns(inputs)

    def columns(self, inputs: Mapping[str, Tensor], constrained: bool = False) -> dict[str, Tensor]:
        """The prediction columns for one batch, as the serving signature returns them.

        With `noise` among the inputs, also the draws that it gives.
        """
        objects = Objects.from_inputs(inputs, self.config.all_kinds)
        outputs = Outputs(self(inputs), objects, inputs.get("noise"), self.calibration)
        if constrained:
            outputs = as_one_event(outputs, self.config.topology.tops)
        columns = prediction_columns(outputs, self.all_tasks(), self.declared_columns)
        return corrected_columns(columns, self.calibration)

    @cached_property
    def _graphs(self) -> Untracked[dict[tuple[bool, bool], Callable[[Columns], Columns]]]:
        """`columns`, by whether it draws and whether it constrains. Each is traced at first use."""
        self.build()
        inputs = self.signature | _specs(self.optional_inputs)
        noise = {"noise": tf.TensorSpec([None, None, *self.noise_shape])}
        graphs = {}
        for has_noise, constrained in product((False, True), repeat=2):
            function = partial(self.columns, constrained=True) if constrained else self.columns
            signature = inputs | noise if has_noise else inputs
            graphs[has_noise, constrained] = tf.function(function, [signature], autograph=False)
        return Untracked(graphs)

    @property
    def noise_shape(self) -> tuple[int, int]:
        """The standard normal numbers that one draw of an event takes."""
        return self.config.num_tops, noise_width(self.config)

    def serve(self, inputs: Mapping[str, Tensor], constrained: bool = False) -> dict[str, Tensor]:
        """`columns` as a graph, traced once for all shapes."""
        padded = {
            name: values.to_tensor(PADDING) if isinstance(values, tf.RaggedTensor) else values
            for name, values in inputs.items()
            if name in (*self.signature, *self.optional_inputs, "noise")
        }
        for name in self.optional_inputs:
            if name not in padded:
                padded[name] = tf.zeros_like(padded["pt"])
        graph = self._graphs.value["noise" in inputs, constrained]
        with running_graph(self.added_tasks):
            return graph(padded)

    def predict_selected(
        self,
        events: Events,
        *,
        eager: bool = False,
        samples: int = 0,
        seed: int = 0,
        constrained: bool = False,
        draw_signs: bool = True,
    ) -> PredictedColumns:
        # A subclass may have its own `columns`, which need not know of constraints.
        options = {"constrained": True} if constrained else {}

        def run(inputs: dict[str, np.ndarray]) -> Columns:
            if not len(events):  # an empty file may lack the user's own inputs
                inputs = dict.fromkeys(self.signature, inputs["pt"]) | inputs
            if samples:
                noise = event_noise(inputs, seed, (samples, *self.noise_shape))
                if not draw_signs:
                    noise[..., SIGN_NOISE] = 0
                inputs = inputs | {"noise": noise}
            if eager:
                tensors = {name: tf.constant(values) for name, values in inputs.items()}
                return self.columns(tensors, **options)
            return self.serve(inputs, **options)

        return by_length.predict_columns(run, events, samples, self.declared_columns)

    def export(self, filepath: PathLike, format: str = "tf_saved_model", **kwargs: Any) -> None:
        """Keras's `export`, with the serving signature. `cpt_tf.export` has more options."""
        import cpt_tf  # deploy builds on models, so it is reached through the public API

        unknown = kwargs.keys() - {"verbose"}
        if unknown:
            raise ValueError(f"The serving signature is fixed. Received: {', '.join(unknown)}")
        our_format = "savedmodel" if format == "tf_saved_model" else format
        cpt_tf.export(self, filepath, our_format, serving_version=None, overwrite=True)

    def check_truth(self, events: Events) -> None:
        """Refuse events that cannot teach this model."""
        self.check_labels(events.labels)
        predicts_pair = self.config.has_observables and self.predicts_decays
        if self._trained_alone is None and predicts_pair and events.has_same_signs:
            raise InputError(
                "Some of these events have two tops of one sign, and this model gives a top and an "
                "antitop. Build it with opposite_signs=False."
            )

    def check_labels(self, offered: Collection[str]) -> None:
        """Refuse events that lack a label which a task learns from."""
        for task in self.added_tasks:
            missing = [name for name in task.labels if name not in offered]
            if missing:
                raise InputError(
                    f"The task {task.name} learns from the label '{missing[0]}', which the events "
                    f"lack. Name it under 'labels' in a --layout, or add label_{missing[0]}."
                )

    def has_seen(self, events: Events) -> bool | None:
        return None if self.provenance is None else self.provenance.has_seen(events)

    def _usual_provenance(self) -> Provenance | None:
        return self.provenance

    def get_config(self) -> dict[str, Any]:
        config = {
            "format_version": FORMAT_VERSION,
            "name": self.name,
            **asdict(self.config),
            "selection": None if self.selection is None else asdict(self.selection),
            "provenance": None if self.provenance is None else asdict(self.provenance),
        }
        if self.calibration is not None:
            config["calibration"] = asdict(self.calibration)
        return config | frozen_parts(self)

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "TopModel":
        config = completed("model", config)
        check_version("This model", config.pop("format_version", None), FORMAT_VERSION)
        selection = config.pop("selection", None)
        provenance = config.pop("provenance", None)
        calibration = config.pop("calibration", None)
        frozen = config.pop(FROZEN, None)
        if "dtype" in config:  # Keras would deserialise it into any class that it names
            raise InputError("A model's configuration may not set a dtype.")
        model = cls(**config)
        model.selection = parse_selection(selection)
        model.provenance = parse_provenance(provenance)
        model.build()
        model.calibration = parse_calibration(calibration)
        if frozen is not None:
            freeze_parts(model, frozen)
        return model


def _stored_calibration(path: PathLike) -> Calibration | None:
    """The calibration in a `.keras` file. A file of weights alone has none."""
    if not str(path).endswith(".keras") or not zipfile.is_zipfile(path):
        return None
    with zipfile.ZipFile(path) as archive:
        config = json.loads(archive.read("config.json"))["config"]
    return parse_calibration(config.get("calibration"))


def _specs(names: Iterable[str]) -> dict[str, tf.TensorSpec]:
    return {name: tf.TensorSpec([None, None], tf.float32, name) for name in names}
