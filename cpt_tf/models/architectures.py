"""The class of each `model.architecture`. Importing this registers them with Keras."""

from cpt_tf.models.baselines.pooled import GCN, DeepSets
from cpt_tf.models.baselines.triplets import ChiSquare, TripletNetwork
from cpt_tf.models.transformer import CovariantParticleTransformer

ARCHITECTURES = {
    model_class.architecture: model_class
    for model_class in (CovariantParticleTransformer, DeepSets, GCN, TripletNetwork, ChiSquare)
}
