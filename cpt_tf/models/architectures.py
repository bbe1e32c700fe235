"""The class of each `model.architecture`. Importing this registers them with Keras."""

from cpt_tf.models.pooled import GCN, DeepSets
from cpt_tf.models.transformer import CovariantParticleTransformer
from cpt_tf.models.triplets import ChiSquare, TripletNetwork

ARCHITECTURES = {
    kind.architecture: kind
    for kind in (CovariantParticleTransformer, DeepSets, GCN, TripletNetwork, ChiSquare)
}
