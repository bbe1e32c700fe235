"""The expected error on D below m(tt) = 400 GeV: from a model, and from the Ellipse method.

    python benchmarks/spin_error.py DILEPTON.root [--model NAME]

The file has unweighted dilepton pairs with their truth, and no selection. Both methods get the
same events and the same fit, with a free yield and a free D in each true bin of m(tt). Each has
its own reconstructed bins of m(tt), equally filled. The error is statistical, for 30,000 pairs.
"""

from argparse import ArgumentParser

import numpy as np

import cpt_tf
import ellipse
from common import row
from cpt_tf import Kind

PAIRS = 30_000
THRESHOLD = 400
TRUE_EDGES = [THRESHOLD, 500, 700]
MASS_BINS, ANGLE_BINS = 8, 6
REPLICAS = 200


def reconstructed_bins(columns):
    edges = np.quantile(columns["ttbar_mass"], np.arange(1, MASS_BINS) / MASS_BINS)
    angle = np.digitize(columns["cos_phi"], np.linspace(-1, 1, ANGLE_BINS + 1)[1:-1])
    return np.digitize(columns["ttbar_mass"], edges) * ANGLE_BINS + angle


def scores(true):
    """`[events, parameters]`: how each event's log-weight follows each bin's D, then its yield."""
    index = np.digitize(true["ttbar_mass"], TRUE_EDGES)
    cos_phi = true["cos_phi"]
    d = -3 * np.bincount(index, cos_phi) / np.bincount(index)
    of_yield = np.eye(len(d))[index]
    of_d = of_yield * (-cos_phi / (1 - d[index] * cos_phi))[:, None]
    return np.hstack([of_d, of_yield])


def expected_error(bins, score, weight):
    """Of the first parameter, from the Fisher information of the bins' Poisson counts.

    A finite simulation's noise would pass for information, so each event's own term is left out.
    """
    weighted = score * weight[:, None]
    inverse_counts = 1 / np.maximum(np.bincount(bins, weight), 1)
    slopes = np.stack([np.bincount(bins, column) for column in weighted.T])
    noise = (weighted.T * inverse_counts[bins]) @ weighted
    information = (slopes * inverse_counts) @ slopes.T - noise
    return np.sqrt(np.linalg.inv(information)[0, 0])


def with_spread(values):
    """The first is from the events as they are, and the rest from resampling them."""
    low, high = np.nanpercentile(values[1:], [16, 84])
    return f"{values[0]:.3f} ± {(high - low) / 2:.3f}"


def main(file, model):
    model = cpt_tf.load_model(model)
    events = cpt_tf.read_events(file, selection=model.selection)
    passes = (events.count(Kind.ELECTRON, Kind.MUON) == 2) & (events.count(Kind.BJET) >= 1)
    passes &= (events.count(Kind.JET, Kind.BJET) >= 2) & events.valid
    true = cpt_tf.pair_observables(events)
    score = scores(true)[passes]
    ours = model.predict_columns(events[passes], warn=False)
    classical = ellipse.reconstruct(events[passes])
    is_exact = classical["is_exact"]
    print(
        f"{passes.sum():,} of {len(events):,} events pass. Ellipses meet in {is_exact.mean():.0%}."
    )

    # Events whose ellipses do not meet get bins of their own, so that they can only help.
    classical_bins = reconstructed_bins(classical) + ~is_exact * MASS_BINS * ANGLE_BINS
    methods = {
        "cpt-tf": (reconstructed_bins(ours), True),
        "Ellipse, with the closest approach": (classical_bins, True),
        "Ellipse, intersections only": (classical_bins, is_exact),
    }
    weights = np.random.default_rng(0).poisson(size=(1 + REPLICAS, len(score)))
    weights[0] = 1
    errors = {
        name: np.array([expected_error(bins, score, weight * kept) for weight in weights])
        for name, (bins, kept) in methods.items()
    }
    row("Method", "Error on D", "Over cpt-tf's")
    for name, error in errors.items():
        scaled = error * np.sqrt(len(events) / PAIRS)
        row(name, with_spread(scaled), with_spread(error / errors["cpt-tf"]))


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("--model", default="ttbar-detector")
    main(**vars(parser.parse_args()))
