"""A short run does without TensorFlow's graph optimiser, and leaves the caller's setting alone."""

import pytest
import tensorflow as tf

from cpt_tf.training import fitting
from support import LEAST

SETTING = "disable_meta_optimizer"


def is_optimiser_off():
    return tf.config.optimizer.get_experimental_options()[SETTING]


@pytest.mark.parametrize(("epochs", "is_short"), [(1, True), (fitting.SHORT_RUN + 1, False)])
def test_only_a_long_run_optimises_its_graph(epochs, is_short, small_file, cli, monkeypatch):
    seen = []

    def stop(*_):
        seen.append(is_optimiser_off())
        raise KeyboardInterrupt

    monkeypatch.setattr(fitting, "_run_epochs", stop)
    monkeypatch.setattr(tf.config, "get_visible_devices", lambda kind=None: [])
    tf.config.optimizer.set_experimental_options({SETTING: False})
    try:
        cli("train", small_file, "--output", "run", *LEAST, f"--epochs={epochs}", status=130)
        assert seen == [is_short]
        assert not is_optimiser_off()
    finally:
        tf.config.optimizer.set_experimental_options({SETTING: True})
