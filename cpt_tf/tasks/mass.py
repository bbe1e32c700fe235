"""The top mass as a measurement, for a model that has learnt a range of masses."""

from typing import Any

import tensorflow as tf

from cpt_tf.layers.basic import MLP, Linear, Norm, activation, as_float, joined
from cpt_tf.layers.features import soft
from cpt_tf.layers.packing import Tensor
from cpt_tf.tasks.assignment.candidates import squared_mass
from cpt_tf.tasks.assignment.task import Assigned
from cpt_tf.tasks.base import Columns, Scene, Task
from cpt_tf.tasks.outputs import Masses, Outputs
from cpt_tf.tasks.settings import ModelConfig
from cpt_tf.tasks.truth import Truth
from cpt_tf.tasks.uncertainties import quantile_cost


class Mass(Task):
    """One estimate for all tops of an event, from every candidate decay by its probability."""

    record, term = Masses, "free_mass"

    def __init__(self, config: ModelConfig) -> None:
        super().__init__()
        low, high = config.mass_range
        self.middle, self.reach, self.inner = (
            (high + low) / 2,
            (high - low) / 2,
            config.daughter_mass,
        )
        self.norm = Norm(name="norm")
        self.mass_of_candidate = Linear(config.width, name="mass_of_candidate")
        self.mass_of_event = MLP(config.width, 2, True, name="mass_of_event")

    def call(self, scene: Scene) -> Masses:
        candidates, sets, *_ = scene.outputs[Assigned]
        whole, inner = (
            tf.sqrt(squared_mass(members, scene.products) + 25)
            for members in (candidates.b + candidates.w, candidates.w)
        )
        has_jets = tf.maximum(tf.reduce_sum(candidates.w, -1) - 1, 0.0)
        # As it is, with the W's mass put right, and with the jets' energy scale put right.
        guesses = [
            whole,
            whole + has_jets * (self.inner - inner),
            has_jets * whole * self.inner / inner,
        ]
        guesses = tf.tanh((tf.stack(guesses, -1) - self.middle) / (2 * self.reach))
        by_channel = [
            guesses * has_jets[..., None],
            soft(whole / 30 - 3.5)[..., None],
            has_jets[..., None],
        ]
        each = self.mass_of_candidate(joined(candidates.features, *(6 * x for x in by_channel)))
        each = joined(activation(each), 4 * by_channel[0])
        likely = tf.reduce_sum(sets.probabilities[:, : whole.shape[1], None] * each, 1)
        x = joined(likely, tf.reduce_mean(self.norm(scene.tops), 1), scene.event)
        shift, width = tf.unstack(as_float(self.mass_of_event(x)), 2, axis=-1)
        each_top = tf.ones_like(scene.tops[..., 0], tf.float32)
        mass = self.middle + self.reach * tf.tanh(shift)
        sigma = self.reach * 0.6 * tf.exp(tf.clip_by_value(width, -4.0, 1.0))
        return Masses(mass[:, None] * each_top, sigma[:, None] * each_top)

    @staticmethod
    def loss(output: Masses, truth: Truth) -> Tensor:
        """The absolute error, which is least at the median, and the cost of the 68% interval."""
        miss = output.mass - truth.tops[..., 4]
        return truth.mean(truth.present * (tf.abs(miss) / 5 + quantile_cost(miss, output.sigma)))

    @staticmethod
    def columns(output: Masses, outputs: Outputs) -> Columns:
        return {"top_mass_sigma": output.sigma}

    @staticmethod
    def measure(comparison: Any) -> dict[str, Any]:
        """In GeV. An event's tops share one interval, so their order does not matter."""
        sigma, paired = comparison.columns.get("top_mass_sigma"), comparison.paired
        if sigma is None or not paired.any():
            return {}
        miss = (comparison.predicted - comparison.true)[..., 3:]
        found = {k: x["mass"] for k, x in comparison.precision(miss, paired, ["mass"]).items()}
        covered = abs(miss[..., 0]) <= sigma[:, :1]
        return {"top_mass": found | {"coverage": comparison.mean(covered, paired)}}
