"""TF Serving's warm-up request, so that the first real one is not slow.

Its messages are encoded here because `tensorflow-serving-api` pins its own TensorFlow. The tests
read the result back with that package's definitions.
"""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import tensorflow as tf

WARMUP = Path("assets.extra", "tf_serving_warmup_requests")
# The number of each protobuf field that is written, after the name of its message.
LOG_PREDICT_LOG = 6
PREDICT_LOG_REQUEST = 1
REQUEST_MODEL_SPEC = 1
REQUEST_INPUTS = 2
MODEL_SPEC_SIGNATURE_NAME = 3
MAP_ENTRY_KEY = 1
MAP_ENTRY_VALUE = 2
LENGTH_DELIMITED = 2  # protobuf's wire type for text and for nested messages


def write_warmup(saved_model: Path, inputs: Mapping[str, np.ndarray]) -> None:
    """Store one request with these inputs in a SavedModel's folder."""
    request = _field(REQUEST_MODEL_SPEC, _field(MODEL_SPEC_SIGNATURE_NAME, b"serving_default"))
    for name, values in inputs.items():
        tensor = tf.make_tensor_proto(values).SerializeToString()
        entry = _field(MAP_ENTRY_KEY, name.encode()) + _field(MAP_ENTRY_VALUE, tensor)
        request += _field(REQUEST_INPUTS, entry)
    log = _field(LOG_PREDICT_LOG, _field(PREDICT_LOG_REQUEST, request))
    (saved_model / WARMUP).parent.mkdir()
    with tf.io.TFRecordWriter(str(saved_model / WARMUP)) as writer:
        writer.write(log)


def _field(number: int, content: bytes) -> bytes:
    """A protobuf field: a tag with its number and wire type, its length, and its content."""
    tag = number << 3 | LENGTH_DELIMITED
    return _varint(tag) + _varint(len(content)) + content


def _varint(number: int) -> bytes:
    """Seven bits in each byte, lowest first. The eighth bit says that more bytes follow."""
    encoded = bytearray()
    while number > 0x7F:
        encoded.append(number & 0x7F | 0x80)
        number >>= 7
    encoded.append(number)
    return bytes(encoded)
