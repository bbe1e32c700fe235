"""Ask TF Serving for the tops of one event: rest_client.py [URL]. Needs only Python."""

import json
import sys
from urllib.request import Request, urlopen

# Two b-tagged jets, two other jets, a muon and the missing momentum.
EVENT = {
    "pt": [[112.0, 64.0, 83.0, 41.0, 57.0, 48.0]],
    "y": [[0.4, -0.9, 0.9, 0.1, -1.3, 0.0]],
    "phi": [[0.3, 2.4, -0.7, -1.8, -2.9, 2.9]],
    "mass": [[12.0, 9.0, 10.0, 6.0, 0.106, 0.0]],
    "charge": [[0.0, 0.0, 0.0, 0.0, -1.0, 0.0]],
    "kind": [[1, 1, 0, 0, 4, 5]],
}


def predict(url, events):
    body = json.dumps({"signature_name": "serving_default", "inputs": events}).encode()
    with urlopen(Request(url, body, {"Content-Type": "application/json"}), timeout=30) as reply:
        return json.load(reply)["outputs"]


if __name__ == "__main__":
    url = sys.argv[1] if len(sys.argv) > 1 else "http://localhost:8501/v1/models/ttH:predict"
    print(json.dumps(predict(url, EVENT)))
