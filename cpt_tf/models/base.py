"""What every model of tops can do, whatever its architecture."""

import json
import zipfile
from collections.abc import Collection, Iterable, Mapping
from dataclasses import asdict, replace
from functools import cached_property, partial
from itertools import product
from typing import Any, ClassVar

import keras
import tensorflow as tf

from cpt_tf.batches import by_length
from cpt_tf.batches.dataset import in_order
from cpt_tf.batches.keras_inputs import as_dataset, check_fit_arguments
from cpt_tf.batches.noise import event_noise
from cpt_tf.events.columns import INPUT, Declared
from cpt_tf.events.container import Events
from cpt_tf.events.kinds import PADDING
from cpt_tf.events.provenance import Provenance
from cpt_tf.events.selection import Selection
from cpt_tf.events.topology import check_resonance_count
from cpt_tf.layers.objects import INPUTS, Objects
from cpt_tf.layers.packing import Tensor
from cpt_tf.models.cuts import selected, selected_batch
from cpt_tf.models.interface import Predictor
from cpt_tf.models.stepping import SteppingModel
from cpt_tf.models.weights import freeze_parts, frozen_parts
from cpt_tf.support.errors import InputError
from cpt_tf.support.migrations import completed
from cpt_tf.support.schema import check_version, parse
from cpt_tf.tasks.base import Task
from cpt_tf.tasks.calibration import Calibration
from cpt_tf.tasks.columns import prediction_columns
from cpt_tf.tasks.constrained import as_one_event
from cpt_tf.tasks.corrections import corrected_columns
from cpt_tf.tasks.declarations import declared_columns
from cpt_tf.tasks.draws import SIGN_NOISE, noise_width
from cpt_tf.tasks.loss import MatchedLoss
from cpt_tf.tasks.outputs import Outputs
from cpt_tf.tasks.settings import MODEL_PRESETS, from_preset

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

    To predict more than that, give the transformer a `Task`.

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

    @property
    def selection(self) -> Selection | None:
        return self._selection

    @selection.setter
    def selection(self, selection: Selection | None) -> None:
        if not isinstance(selection, Selection | None):
            raise InputError(f"selection must be a cpt_tf.Selection. Received: {selection!r}")
        if selection != getattr(self, "_selection", selection):  # the steps were traced with it
            self.train_function = self.test_function = self.predict_function = None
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

    @cached_property
    def declared_columns(self) -> Declared:
        def run(objects: int) -> Outputs:
            inputs = self._ones(objects)
            return Outputs(self.call(inputs), Objects.from_inputs(inputs, self.config.all_kinds))

        with tf.init_scope():
            return declared_columns(run, self.added_tasks)

    @property
    def signature(self) -> dict[str, tf.TensorSpec]:
        """Its padded inputs."""
        return SIGNATURE | _specs(INPUT + name for name in self.config.inputs)

    def build(self, input_shape: Any = None) -> None:
        """Create the weights, which depend on the configuration alone."""
        if self.built:
            return
        if self.added_tasks:
            self.declared_columns  # noqa: B018  (runs the model, and refuses clashing names)
        else:
            with tf.init_scope():
                self.call(self._ones(objects=1))

    def _ones(self, objects: int) -> dict[str, Tensor]:
        """The inputs of one event of b jets."""
        return {name: tf.ones([1, objects], spec.dtype) for name, spec in self.signature.items()}

    def load_weights(self, filepath: Any, *args: Any, **kwargs: Any) -> None:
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
        if metrics := kwargs.get("metrics") or kwargs.get("weighted_metrics"):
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

    def fit(self, x: Any = None, *args: Any, **kwargs: Any) -> Any:
        """Keras's `fit`, on `Events` or a dataset, with the model's selection.

        `Events` are shuffled and mirrored, unless `shuffle=False`. They may come with `batch_size`
        and `sample_weight`. A model with classes takes `Classes` of them, and `class_weight`.
        """
        check_fit_arguments(x, kwargs)
        check_resonance_count(self.config.resonances)
        if "validation_data" in kwargs:
            size = {"batch_size": kwargs.get("validation_batch_size") or kwargs.get("batch_size")}
            size["class_weight"] = kwargs.get("class_weight")
            kwargs["validation_data"] = as_dataset(kwargs["validation_data"], self, size)
        # Each call has other batches, also after the model was saved and loaded again.
        steps = int(self.optimizer.iterations.numpy()) if self.compiled and self.optimizer else 0
        x = as_dataset(x, self, kwargs, shuffle=True, seed=self._fits << 32 | steps)
        self._fits += 1
        if isinstance(x, tf.data.Dataset) and not args:
            kwargs.setdefault("shuffle", False)  # or Keras warns that it cannot shuffle a dataset
        return super().fit(x, *args, **kwargs)

    def evaluate(self, x: Any = None, *args: Any, **kwargs: Any) -> Any:
        x = as_dataset(x, self, kwargs)
        return super().evaluate(x, *args, **kwargs)

    def predict(self, x: Any, *args: Any, **kwargs: Any) -> Any:
        """Keras's `predict`, with the model's selection, and with rows in the events' order."""
        if isinstance(x, Events):
            x = replace(x, truth=None).to_dataset(kwargs.pop("batch_size", None) or 256)
        return super().predict(in_order(x), *args, **kwargs)

    def make_train_function(self, force: bool = False) -> None:
        if self.provenance is not None:  # only `cpt_tf.train` notes what it trains on
            self.provenance = replace(self.provenance, is_complete=False)
        if self._trained_alone is None:  # the reconstruction changes, and its errors with it
            self.calibration = None
        super().make_train_function(force)

    def train_step(self, data: Any) -> Any:
        return super().train_step(selected_batch(data, self.selection))

    def test_step(self, data: Any) -> Any:
        return super().test_step(selected_batch(data, self.selection))

    def compute_loss(
        self,
        x: Any = None,
        y: Any = None,
        y_pred: Any = None,
        sample_weight: Any = None,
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
            loss = loss.including(self.added_tasks, self._trained_alone)
        return loss(y, y_pred, sample_weight) + sum(self.losses) / replicas

    @property
    def _trained_alone(self) -> list[Task] | None:
        """The added tasks that learn while all else is frozen. Other losses are then idle."""
        trained = [task for task in self.added_tasks if task.trainable_weights]
        own = sum(len(task.trainable_weights) for task in trained)
        return trained if trained and own == len(self.trainable_weights) else None

    def predict_step(self, data: Any) -> dict[str, Tensor]:
        inputs = keras.utils.unpack_x_y_sample_weight(data)[0]
        return self.columns(inputs if self.selection is None else selected(inputs, self.selection))

    def columns(self, inputs: Mapping[str, Tensor], constrained: bool = False) -> dict[str, Tensor]:
        """The prediction columns for one batch, as the serving signature returns them.

        With `noise` among the inputs, also the draws that it gives.
        """
        objects = Objects.from_inputs(inputs, self.config.all_kinds)
        outputs = Outputs(self(inputs), objects, inputs.get("noise"), self.calibration)
        if constrained:
            outputs = as_one_event(outputs, self.config.topology.tops)
        columns = prediction_columns(outputs, self.added_tasks, self.declared_columns)
        return corrected_columns(columns, self.calibration)

    @cached_property
    def _graphs(self) -> "Untracked":
        """By whether they draw, and whether they constrain. Each is traced at its first call."""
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
            name: x.to_tensor(PADDING) if isinstance(x, tf.RaggedTensor) else x
            for name, x in inputs.items()
            if name in (*self.signature, *self.optional_inputs, "noise")
        }
        padded |= {k: tf.zeros_like(padded["pt"]) for k in self.optional_inputs if k not in padded}
        return self._graphs.items["noise" in inputs, constrained](padded)

    def _predict_columns(
        self,
        events: Events,
        *,
        eager: bool,
        samples: int,
        seed: int,
        constrained: bool,
        draw_signs: bool = True,
    ) -> dict[str, Any]:
        """Without `draw_signs`, each draw has its tops in the order of the estimates."""
        # A subclass may have its own `columns`, which need not know of constraints.
        options = {"constrained": True} if constrained else {}

        def run(inputs: dict[str, Any]) -> dict[str, Tensor]:
            if not len(events):  # an empty file may lack the user's own inputs
                inputs = dict.fromkeys(self.signature, inputs["pt"]) | inputs
            if samples:
                noise = event_noise(inputs, seed, (samples, *self.noise_shape))
                if not draw_signs:
                    noise[..., SIGN_NOISE] = 0
                inputs = inputs | {"noise": noise}
            if eager:
                return self.columns({k: tf.constant(x) for k, x in inputs.items()}, **options)
            return self.serve(inputs, **options)

        return by_length.predict_columns(run, self.select(events), samples, self.declared_columns)

    def export(self, filepath: Any, format: str = "tf_saved_model", **kwargs: Any) -> None:
        """Keras's `export`, with the serving signature. `cpt_tf.export` has more options."""
        import cpt_tf  # deploy builds on models, so it is reached through the public API

        if unknown := kwargs.keys() - {"verbose"}:
            raise ValueError(f"The serving signature is fixed. Received: {', '.join(unknown)}")
        kind = "savedmodel" if format == "tf_saved_model" else format
        cpt_tf.export(self, filepath, kind, serving_version=None, overwrite=True)

    def check_truth(self, events: Events) -> None:
        """Whether these events can teach this model."""
        self.check_labels(events.labels)
        if (
            self._trained_alone is None
            and self.config.has_observables
            and self.predicts_decays
            and events.has_same_signs
        ):
            raise InputError(
                "Some of these events have two tops of one sign, and this model gives a top and an "
                "antitop. Build it with opposite_signs=False."
            )

    def check_labels(self, offered: Collection[str]) -> None:
        for task in self.added_tasks:
            if missing := [name for name in task.labels if name not in offered]:
                raise InputError(
                    f"The task {task.name} learns from the label '{missing[0]}', which the events "
                    f"lack. Name it under 'labels' in a --layout, or add label_{missing[0]}."
                )

    def warn_if_unlike(self, events: Events, name: str) -> None:
        if self.provenance is not None:
            self.provenance.compare(self.select(events), name)

    def warn_if_outside(self, columns: Mapping[str, Any], name: str) -> None:
        if self.provenance is not None and "ttbar_mass" in columns:
            wider = "The model ttbar-wide assumes less."
            advice = "Fine-tune it on such events." if self.config.mass_range else wider
            self.provenance.compare_masses(columns["ttbar_mass"], name, advice)

    def has_seen(self, events: Events) -> bool | None:
        return None if self.provenance is None else self.provenance.has_seen(events)

    def get_config(self) -> dict[str, Any]:
        notes: dict[str, Any] = {"selection": self.selection, "provenance": self.provenance}
        if self.calibration is not None:
            notes["calibration"] = self.calibration
        return {
            "format_version": FORMAT_VERSION,
            "name": self.name,
            **asdict(self.config),
            **{name: None if note is None else asdict(note) for name, note in notes.items()},
            **frozen_parts(self),
        }

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "TopModel":
        config = completed("model", config)
        check_version("This model", config.pop("format_version", None), FORMAT_VERSION)
        selection, provenance = config.pop("selection", None), config.pop("provenance", None)
        frozen = config.pop("frozen", None)
        calibration = config.pop("calibration", None)
        if "dtype" in config:  # Keras would deserialise it into any class that it names
            raise InputError("A model's configuration may not set a dtype.")
        model = cls(**config)
        model.selection = selection and parse(Selection, completed("selection", selection))
        model.provenance = provenance and parse(Provenance, provenance)
        model.build()
        if calibration is not None:
            model.calibration = parse(Calibration, calibration)
        if frozen is not None:
            freeze_parts(model, frozen)
        return model


def _stored_calibration(path: Any) -> Calibration | None:
    """That of a `.keras` file. A file of weights alone has none."""
    if not str(path).endswith(".keras") or not zipfile.is_zipfile(path):
        return None
    with zipfile.ZipFile(path) as archive:
        stored = json.loads(archive.read("config.json"))["config"].get("calibration")
    return stored and parse(Calibration, stored)


def _specs(names: Iterable[str]) -> dict[str, tf.TensorSpec]:
    return {name: tf.TensorSpec([None, None], tf.float32, name) for name in names}


class Untracked:
    """Keeps what it holds out of what Keras and SavedModel store."""

    def __init__(self, items: Any) -> None:
        self.items = items
