"""The Events container, object kinds, kinematics and selection. No TensorFlow."""
