"""The index of each coordinate on the last axis of momenta, and of their errors and sigmas."""

from cpt_tf.events.kinematics import COORDINATES

PT = COORDINATES.index("pt")
Y = COORDINATES.index("y")
MASS = COORDINATES.index("mass")
