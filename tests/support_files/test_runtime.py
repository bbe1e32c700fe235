"""No GPU is at hand, so stand-ins take the place of what TensorFlow finds."""

import os

import tensorflow as tf

from cpt_tf.support import runtime
from cpt_tf.support.workers import start_workers


def test_the_device_is_named(monkeypatch):
    monkeypatch.setattr(tf.config, "get_visible_devices", lambda kind: ["first", "second"])
    monkeypatch.setattr(tf.config.experimental, "get_device_details", lambda x: {"device_name": x})
    assert runtime.device() == "first (GPU 0 of 2)"


def test_a_gpu_that_tensorflow_cannot_use_is_explained(monkeypatch, tmp_path):
    monkeypatch.setattr(tf.config, "get_visible_devices", lambda kind: [])
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert runtime.device() == "CPU"
    (tmp_path / "nvidia-smi").touch(0o755)
    assert 'pip install ".[gpu]"' in runtime.device()
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "-1")
    assert runtime.device() == "CPU"


def test_a_worker_takes_only_the_gpu_memory_that_it_needs(monkeypatch):
    monkeypatch.delenv("TF_FORCE_GPU_ALLOW_GROWTH", raising=False)
    with start_workers(1, None) as (pool, _):
        assert pool.submit(os.getenv, "TF_FORCE_GPU_ALLOW_GROWTH").result() == "true"
