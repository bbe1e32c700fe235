"""What the study trains, and on how much. No TensorFlow."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Scale:
    """The size of a study.

    Attributes:
        events, epochs: what every method is trained on, and for how long.
        test_events: in each test sample. Validation gets a quarter as many.
        fractions: of `events`, for the covariance ablation.
        rate_moves: how often a learning rate may move by a factor of 3, to the neighbour that
            does best in one epoch on `sweep_events`.
        size: changes to the paper's architecture.
        optimizer: of every network, in place of its preset's.
        mpi: in the training events. Test events always have it.
        shipped: take the tables by process from the shipped models instead of training them.
    """

    events: int
    test_events: int
    epochs: int
    fractions: tuple[float, ...]
    sweep_events: int
    rate_moves: int = 2
    size: dict[str, int] = field(default_factory=dict)
    optimizer: str | None = "muon"  # LAMB needs far more steps than a small study has
    mpi: bool = False
    shipped: bool = True


# The paper's architecture at the size of `compact`, so that both cost about the same to train.
NARROW = {"width": 64, "pair_width": 64, "encoder_blocks": 4, "decoder_blocks": 2}
SCALES = {
    "laptop": Scale(
        events=100_000,
        test_events=10_000,
        epochs=3,
        fractions=(0.01, 0.1),
        sweep_events=100_000,
        size=NARROW,
    ),
    "workstation": Scale(
        events=400_000,
        test_events=20_000,
        epochs=8,
        fractions=(0.01, 0.1),
        sweep_events=400_000,
        size=NARROW,
    ),
    "paper": Scale(
        events=6_900_000,
        test_events=200_000,
        epochs=40,
        fractions=(0.001, 0.01, 0.1),
        sweep_events=500_000,
        optimizer=None,
        mpi=True,
        shipped=False,
    ),
}
# A fraction of the events gets more epochs, but no more than this.
MAX_EPOCHS = 40


@dataclass(frozen=True)
class Method:
    """A way to reconstruct the tops, which has a row in the study's tables.

    Attributes:
        rate: where the search for a learning rate starts.
        settings: changes to the preset.
    """

    label: str
    preset: str
    rate: float
    settings: dict[str, Any] = field(default_factory=dict)


METHODS = {
    "compact": Method("`compact`", "compact", 3e-3),
    "paper": Method("The paper's architecture", "paper", 3e-3),
    "uniform": Method("… with uniform attention", "paper", 3e-3, {"model.attention": "uniform"}),
    "absolute": Method("… without covariance", "paper", 3e-3, {"model.attention": "absolute"}),
    "gcn": Method("GCN", "gcn", 3e-3),
    "deepsets": Method("DeepSets", "deepsets", 3e-3),
    "triplets": Method("Triplet network", "triplets", 3e-3),
    "chi2": Method("χ² fit", "chi2", 1e-2),
}
