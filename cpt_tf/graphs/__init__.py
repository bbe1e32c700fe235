"""A traced model as plain arithmetic, for runtimes other than TensorFlow."""
