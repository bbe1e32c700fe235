"""The top mass as a measurement, for a model that has learnt a range of masses."""

import tensorflow as tf

from cpt_tf.events.kinematics import COORDINATES
from cpt_tf.layers.basic import MLP, Linear, Norm, activation, as_float, joined
from cpt_tf.layers.kinematics import smooth_mass, squared_mass_of
from cpt_tf.layers.packing import Tensor
from cpt_tf.layers.scaling import soft
from cpt_tf.tasks.assignment.candidates import Candidates
from cpt_tf.tasks.assignment.task import ASSIGNMENT
from cpt_tf.tasks.base import Columns, Scene, StandardTask
from cpt_tf.tasks.comparison import Comparison, Figures
from cpt_tf.tasks.momenta.coordinates import MASS
from cpt_tf.tasks.outputs import Outputs
from cpt_tf.tasks.records import FREE_MASS, Masses
from cpt_tf.tasks.settings import ModelConfig
from cpt_tf.tasks.truth import Truth
from cpt_tf.tasks.uncertainties import quantile_cost

# The unit of the error in the loss, in GeV.
MASS_ERROR = 5
# The sigma starts at this share of half the range, and its logarithm may change between these.
USUAL_WIDTH = 0.6
LOG_WIDTH_LIMITS = (-4.0, 1.0)


class Mass(StandardTask):
    """Measures one mass for all tops of an event, with its 68% interval.

    Each candidate decay gives guesses at the mass, and those are summed with the candidates'
    probabilities. An MLP reads (a, b) from that sum, the tops and the event. For a `mass_range` of
    `middle ± half`, the mass is `middle + half tanh(a)`, and its sigma is `0.6 half exp(b)`.

    The loss is the absolute error, which is least at the median, plus `quantile_cost` of the sigma.
    """

    term = "free_mass"

    def __init__(self, config: ModelConfig) -> None:
        super().__init__(FREE_MASS)
        low, high = config.mass_range
        self.middle = (high + low) / 2
        self.half_range = (high - low) / 2
        self.w_mass = config.daughter_mass
        self.norm = Norm(name="norm")
        self.mass_of_candidate = Linear(config.width, name="mass_of_candidate")
        self.mass_of_event = MLP(config.width, 2, starts_at_zero=True, name="mass_of_event")

    def call(self, scene: Scene) -> Masses:
        assigned = scene.outputs[ASSIGNMENT]
        of_candidates = self._candidate_features(assigned.candidates, scene.products)
        # The bosons' candidates follow the tops'.
        probabilities = assigned.sets.probabilities[:, : of_candidates.shape[1], None]
        pooled = tf.reduce_sum(probabilities * of_candidates, 1)
        inputs = joined(pooled, tf.reduce_mean(self.norm(scene.tops), 1), scene.event)
        shift, log_width = tf.unstack(as_float(self.mass_of_event(inputs)), 2, axis=-1)
        mass = self.middle + self.half_range * tf.tanh(shift)
        factor = tf.exp(tf.clip_by_value(log_width, *LOG_WIDTH_LIMITS))
        sigma = self.half_range * USUAL_WIDTH * factor
        for_each_top = tf.ones_like(scene.tops[..., 0], tf.float32)
        return Masses(mass[:, None] * for_each_top, sigma[:, None] * for_each_top)

    def loss(self, output: Masses, truth: Truth) -> Tensor:
        miss = output.mass - truth.tops[..., MASS]
        costs = tf.abs(miss) / MASS_ERROR + quantile_cost(miss, output.sigma)
        return truth.mean(truth.present * costs)

    def columns(self, output: Masses, outputs: Outputs) -> Columns:
        return {"top_mass_sigma": output.sigma}

    def measure(self, comparison: Comparison) -> Figures:
        """The resolution and the bias, in GeV, and the coverage."""
        sigma = comparison.columns.get("top_mass_sigma")
        paired = comparison.paired
        if sigma is None or not paired.any():
            return {}
        miss = (comparison.predicted - comparison.true)[..., COORDINATES.index("mass")]
        precision = comparison.precision(miss[..., None], paired, ["mass"])
        figures = {key: by_name["mass"] for key, by_name in precision.items()}
        # An event's tops share one interval, so their order does not matter.
        figures["coverage"] = comparison.mean(abs(miss) <= sigma[:, :1], paired)
        return {"top_mass": figures}

    def _candidate_features(self, candidates: Candidates, products: Tensor) -> Tensor:
        """What each candidate says of the mass: `[events, candidates, features]`."""
        top_mass = smooth_mass(squared_mass_of(candidates.members, products))
        w_mass = smooth_mass(squared_mass_of(candidates.w, products))
        is_hadronic = tf.maximum(tf.reduce_sum(candidates.w, -1) - 1, 0.0)
        guesses = [
            top_mass,
            top_mass + is_hadronic * (self.w_mass - w_mass),  # with the W's mass put right
            is_hadronic * top_mass * self.w_mass / w_mass,  # with the jets' energy scale put right
        ]
        guesses = tf.tanh((tf.stack(guesses, -1) - self.middle) / (2 * self.half_range))
        hadronic_guesses = guesses * is_hadronic[..., None]
        visible_mass = soft(top_mass / 30 - 3.5)[..., None]  # of a leptonic top, this is m(lb)
        clues = [6 * clue for clue in (hadronic_guesses, visible_mass, is_hadronic[..., None])]
        hidden = activation(self.mass_of_candidate(joined(candidates.features, *clues)))
        return joined(hidden, 4 * hadronic_guesses)
