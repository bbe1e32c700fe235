"""The shipped model's SavedModel, under the C++ example and the TF Serving clients."""

import json
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
import tensorflow as tf

import cpt_tf
from cpt_tf.deploy.warmup import WARMUP
from support import ROOT, needs, random_model

pytestmark = pytest.mark.slow
COLUMNS = [f"top_{x}" for x in ("pt", "y", "phi", "mass", "pt_sigma", "y_sigma", "phi_sigma")]


@pytest.fixture(scope="module")
def saved_model(shipped, tmp_path_factory):
    return cpt_tf.export(shipped, tmp_path_factory.mktemp("export") / "ttH").path


@pytest.fixture(scope="module")
def serve(saved_model):
    """What TF Serving does: a session tagged `serve`, fed through the named signature."""
    with tf.Graph().as_default():
        session = tf.compat.v1.Session()
        signatures = tf.compat.v1.saved_model.load(
            session, ["serve"], str(saved_model)
        ).signature_def

    def serve(signature_name, inputs):
        signature = signatures[signature_name]
        assert signature.method_name == "tensorflow/serving/predict"
        assert inputs.keys() == set(signature.inputs)
        feed = {signature.inputs[name].name: values for name, values in inputs.items()}
        return session.run({name: info.name for name, info in signature.outputs.items()}, feed)

    return serve


@pytest.fixture
def clients(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples/serving")
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture
def apis():
    try:
        from tensorflow_serving import apis
        from tensorflow_serving.apis import prediction_log_pb2, prediction_service_pb2_grpc  # noqa: F401
    except ImportError:
        needs(False, "pip install --no-deps tensorflow-serving-api")
    return apis


def assert_right(found, shipped, event):
    columns = {name: np.array(values) for name, values in event.items()}
    expected = shipped.predict_columns(cpt_tf.Events.from_arrays(columns), eager=True, warn=False)
    np.testing.assert_allclose(found["top_pt"], expected["top_pt"], rtol=1e-4)


def test_cpp_on_two_threads_equals_python(saved_model, shipped, public, tmp_path):
    needs(shutil.which("cmake"), "CMake and a C++ compiler")
    example, file = ROOT / "examples/cpp", public / "nanoaod_v12_ttbar.root"
    flags = [f"-DPython3_EXECUTABLE={sys.executable}", "-DCMAKE_CXX_FLAGS=-Werror"]
    subprocess.run(["cmake", "-S", example, "-B", tmp_path, *flags], check=True)
    subprocess.run(["cmake", "--build", tmp_path], check=True)
    lines = subprocess.check_output([sys.executable, example / "print_events.py", file], text=True)

    def run(folder, text):
        command = [tmp_path / "predict", folder, "2"]
        return subprocess.run(command, input=text, text=True, capture_output=True)

    *found, empty = map(json.loads, run(saved_model, lines + "1\n").stdout.splitlines())
    events = cpt_tf.read_events(file, selection=shipped.selection)
    expected = shipped.predict_columns(events, eager=True, warn=False)
    tops = np.stack([expected[name] for name in COLUMNS], -1)
    printed = [event["tops"] for event in found]
    # A top that a block leaves nearly at rest has a loose direction, which magnifies rounding.
    assert np.isclose(printed, tops, rtol=1e-4, atol=1e-4).all((1, 2)).mean() >= 0.99
    np.testing.assert_allclose(printed, tops, rtol=2e-3, atol=2e-3)
    assert [event["object_top"] for event in found] == expected["object_top"].to_list()
    assert [event["object_role"] for event in found] == expected["object_role"].to_list()
    b_pt = [[b[0] for b in event["b"]] for event in found]
    np.testing.assert_allclose(b_pt, expected["b_pt"], rtol=2e-3)
    np.testing.assert_allclose([event["pair"][0] for event in found], expected["ttbar_mass"], 2e-3)
    assert not empty["valid"]
    assert "give the numbered folder" in run(saved_model.parent, "").stderr
    assert "Line 1 is not" in run(saved_model, "1 2 3\n").stderr

    settings = {"inputs": ["score"], "optional_inputs": ["working_point"], "decoder_blocks": 1}
    model = random_model(preset="paper", **settings)
    further = cpt_tf.export(model, tmp_path / "further", all_inputs=True).path
    text = "# working_point score\n7 50 1 2 5 1 0 0.6 3\n"
    jet = {"pt": 50, "y": 1, "phi": 2, "mass": 5, "kind": 1, "working_point": 0.6, "input_score": 3}
    expected = model.columns({name: tf.constant([[x]]) for name, x in jet.items()})["top_y"][0]
    tops = json.loads(run(further, text).stdout)["tops"]
    np.testing.assert_allclose([top[1] for top in tops], expected, atol=1e-4)
    assert "has no input other" in run(further, text.replace("working_point", "other")).stderr


def test_the_warm_up_request_is_a_real_one(saved_model, serve, apis):
    (record,) = tf.data.TFRecordDataset(str(saved_model / WARMUP))
    request = apis.prediction_log_pb2.PredictionLog.FromString(record.numpy()).predict_log.request
    inputs = {name: tf.make_ndarray(tensor) for name, tensor in request.inputs.items()}
    assert serve(request.model_spec.signature_name, inputs)["valid"][0]


def test_the_grpc_client_against_a_stand_in(serve, shipped, apis, clients):
    import grpc
    import grpc_client

    class Service(apis.prediction_service_pb2_grpc.PredictionServiceServicer):
        def Predict(self, request, context):
            inputs = {name: tf.make_ndarray(tensor) for name, tensor in request.inputs.items()}
            outputs = serve(request.model_spec.signature_name, inputs).items()
            return apis.predict_pb2.PredictResponse(
                outputs={k: tf.make_tensor_proto(v) for k, v in outputs}
            )

    server = grpc.server(ThreadPoolExecutor(1))
    apis.prediction_service_pb2_grpc.add_PredictionServiceServicer_to_server(Service(), server)
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    try:
        found = grpc_client.predict(f"127.0.0.1:{port}", grpc_client.EVENT)
    finally:
        server.stop(0)
    assert_right(found, shipped, grpc_client.EVENT)


def test_the_rest_client_against_a_stand_in(serve, shipped, clients):
    import rest_client

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            outputs = serve(body["signature_name"], body["inputs"])
            self.send_response(200)
            self.end_headers()
            self.wfile.write(
                json.dumps({"outputs": {k: v.tolist() for k, v in outputs.items()}}).encode()
            )

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        found = rest_client.predict(f"http://127.0.0.1:{server.server_port}", rest_client.EVENT)
    assert_right(found, shipped, rest_client.EVENT)
