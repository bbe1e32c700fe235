"""Ask TF Serving for the tops of one event: grpc_client.py [HOST:PORT]

Needs: pip install --no-deps tensorflow-serving-api
"""

import json
import sys

import grpc
import tensorflow as tf
from rest_client import EVENT
from tensorflow_serving.apis import predict_pb2, prediction_service_pb2_grpc


def predict(address, events, model="ttH"):
    request = predict_pb2.PredictRequest()
    request.model_spec.name, request.model_spec.signature_name = model, "serving_default"
    for name, values in events.items():
        dtype = {"kind": tf.int32, "event_number": tf.int64}.get(name, tf.float32)
        request.inputs[name].CopyFrom(tf.make_tensor_proto(values, dtype))
    with grpc.insecure_channel(address) as channel:
        reply = prediction_service_pb2_grpc.PredictionServiceStub(channel).Predict(request, 30)
    return {name: tf.make_ndarray(tensor).tolist() for name, tensor in reply.outputs.items()}


if __name__ == "__main__":
    print(json.dumps(predict(sys.argv[1] if len(sys.argv) > 1 else "localhost:8500", EVENT)))
