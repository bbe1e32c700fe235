"""TF Serving's warm-up request, so that the first real one is not slow.

Its messages are encoded here because `tensorflow-serving-api` pins its own TensorFlow. The tests
read the result back with that package's definitions.
"""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import tensorflow as tf

WARMUP = Path("assets.extra", "tf_serving_warmup_requests")


def write_warmup(saved_model: Path, inputs: Mapping[str, np.ndarray]) -> None:
    request = _field(1, _field(3, b"serving_default"))  # PredictRequest.model_spec.signature_name
    for name, values in inputs.items():
        tensor = tf.make_tensor_proto(values).SerializeToString()
        request += _field(2, _field(1, name.encode()) + _field(2, tensor))  # PredictRequest.inputs
    (saved_model / WARMUP).parent.mkdir()
    with tf.io.TFRecordWriter(str(saved_model / WARMUP)) as writer:
        writer.write(_field(6, _field(1, request)))  # PredictionLog.predict_log.request


def _field(number: int, content: bytes) -> bytes:
    """A length-delimited protobuf field."""
    head, size = [number << 3 | 2], len(content)
    while size > 0x7F:
        head.append(size & 0x7F | 0x80)
        size >>= 7
    return bytes([*head, size]) + content
