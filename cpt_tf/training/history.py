"""What the figures of the epochs so far say: which one is best, and whether to go on."""

from collections.abc import Sequence

from cpt_tf.events.resolution import VARIABLES

# An epoch's figures by name. The starting model is epoch 0.
Row = dict[str, float]
# An epoch must beat the start by this many standard errors. Chance does so once in 40 times.
SIGNIFICANCE = 2.0
# The epochs without a new least validation loss, after which fine-tuning stops.
PATIENCE = 3


def best_epoch(history: Sequence[Row]) -> Row:
    """Return the epoch with the least validation loss.

    If the history has a starting model, only it and the epochs that clearly beat it count.
    """
    candidates = [row for row in history if _is_candidate(row)]
    return min(candidates, key=lambda row: row["val_loss"])


def has_stalled(history: Sequence[Row], patience: int) -> bool:
    """Whether the least validation loss is `patience` epochs old. With 0, never."""
    if not patience or not history:
        return False
    least = min(history, key=lambda row: row["val_loss"])
    return history[-1]["epoch"] - least["epoch"] >= patience


def describe_epoch(figures: Row) -> str:
    """Return an epoch's validation figures as a line to print."""
    widths = " ".join(f"{figures[f'val_sigma_{name}']:.3f}" for name in VARIABLES)
    text = f"validation {figures['val_loss']:.4f}  σ(pT, y, φ) {widths}"
    if "val_auc" in figures:
        text += f"  AUC {figures['val_auc']:.4f}"
    if figures.get("val_gain"):
        text += f"  gain {_gain(figures)}"
    return text


def verdict(history: Sequence[Row]) -> str:
    """Say which epoch is kept, of a history that begins with the starting model."""
    best = best_epoch(history)
    if best["epoch"] == 0:
        return "No epoch is clearly better than the starting model, so its weights are kept."
    return f"Epoch {best['epoch']:.0f} is kept. It lowers the validation loss by {_gain(best)}."


def _is_candidate(row: Row) -> bool:
    if row["epoch"] == 0 or "val_gain" not in row:
        return True
    return row["val_gain"] > SIGNIFICANCE * row["val_gain_error"]


def _gain(row: Row) -> str:
    return f"{row['val_gain']:.4f} ± {row['val_gain_error']:.4f}"
