"""D and the diagonal spin coefficients of the true tops in some files, with their errors.

    python benchmarks/spin.py ours.root delphes.root [--model NAME]

With a model, instead D of the events with two leptons and a tagged jet: from the truth, from the
model's estimates and from its draws. For two files, also the share of the change in the true D that
each of those follows.
"""

from argparse import ArgumentParser

import numpy as np

import cpt_tf
from common import row
from cpt_tf import Kind


def mean(values):
    return f"{values.mean():.3f} ± {values.std() / len(values) ** 0.5:.3f}"


def coefficients(path):
    pair = cpt_tf.pair_observables(cpt_tf.read_events(path))
    terms = [-3 * pair["cos_phi"], *(-9 * pair[f"cos_theta_{axis}"].prod(1) for axis in "krn")]
    for label, limit in (("all", np.inf), ("below 400 GeV", 400)):
        rows = pair["ttbar_mass"] < limit
        row(path, label, f"{rows.sum():,}", *(mean(term[rows]) for term in terms))


def response(path, model):
    events = cpt_tf.read_events(path, selection=model.selection)
    events = events[(events.count(Kind.ELECTRON, Kind.MUON) == 2) & (events.count(Kind.BJET) > 0)]
    true, columns = cpt_tf.pair_observables(events), model.predict_columns(events, samples=20)
    terms = -3 * np.stack([true["cos_phi"], columns["cos_phi"], columns["sample_cos_phi"].mean(1)])
    row(path, f"{len(events):,}", *map(mean, terms))
    return terms


def followed(first, second):
    change = first.mean(1) - second.mean(1)
    for place in (1, 2):
        share = change[place] / change[0]
        variance = sum(np.var(x[place] - share * x[0]) / x.shape[1] for x in (first, second))
        yield f"{share:.2f} ± {variance**0.5 / abs(change[0]):.2f}"


parser = ArgumentParser(description=__doc__)
parser.add_argument("files", nargs="+")
parser.add_argument("--model")
options = parser.parse_args()
if options.model:
    model = cpt_tf.load_model(options.model)
    row("File", "Events", "True D", "From the estimates", "From the draws")
    found = [response(path, model) for path in options.files]
    if len(found) == 2:
        row("Share of the change", "", "", *followed(*found))
else:
    row("File", "m(tt)", "Events", "D", "C_kk", "C_rr", "C_nn")
    for path in options.files:
        coefficients(path)
