"""What a model gains from the working points that a jet passes, over the flag alone.

    python benchmarks/tag_score.py FILE ... [--model NAME]

The files need true decays and working points, as from `cpt-tf simulate --detector` or NanoAOD.
Both predictions are of the same events, so the gain's error is that of their difference.
"""

from argparse import ArgumentParser
from dataclasses import replace
from pathlib import Path

import awkward as ak
import numpy as np

import cpt_tf
from common import row
from cpt_tf.evaluation.bootstrap import resampled_mean, spread
from cpt_tf.evaluation.decays import DecayComparison


def percent(decays, values, group):
    replicas = 100 * resampled_mean(decays, values, group)
    return f"{replicas[0]:.1f} ± {spread(replicas):.1f}"


def report(model, path):
    events = cpt_tf.read_events(path, selection=model.selection)
    events = events[events.labelled]
    if "working_point" not in events.objects.fields or not ak.any(events.objects["working_point"]):
        raise SystemExit(f"{path} has no working points.")
    unknown = ak.zeros_like(events.objects["working_point"])
    flagged = replace(events, objects=ak.with_field(events.objects, unknown, "working_point"))
    flag, points = (DecayComparison.of(events, model.predict_columns(e)) for e in (flagged, events))
    for channel, rows in (flag.channels() | {"all": np.ones(len(flag), bool)}).items():
        shares = {
            "each top": ([d.found for d in (flag, points)], flag.complete & rows[:, None]),
            "all tops": ([d.found.all(1) for d in (flag, points)], flag.complete.all(1) & rows),
        }
        for name, ((before, after), group) in shares.items():
            if group.any():
                cells = (percent(flag, x, group) for x in (before, after, 1.0 * after - before))
                row(path.name, channel, name, f"{group.sum():,}", *cells)


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument("--model", default="ttbar-detector")
    options = parser.parse_args()
    model = cpt_tf.load_model(options.model)
    row("File", "Channel", "Right (%)", "Of", "Flag alone", "With working points", "Gain")
    for path in options.files:
        report(model, path)
