"""Metrics as rows of text, for the terminal and the report."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from cpt_tf.evaluation.bootstrap import Measurement
from cpt_tf.evaluation.intervals import ByGroup
from cpt_tf.evaluation.metrics import Metrics
from cpt_tf.evaluation.response import ResponseBin
from cpt_tf.evaluation.sample_text import NAMED_FILES, describe_sample
from cpt_tf.events.resolution import VARIABLES

# Rows of cells. The first row holds the headings.
Table = list[list[str]]
# The keys that lead to an entry of metrics.json.
KeyPath = tuple[str, ...]


class DecayTable(NamedTuple):
    """A table with a row for each channel.

    Attributes:
        key: of the channel's part of metrics.json that it shows.
        columns: the heading for each entry of that part.
    """

    title: str
    key: str
    columns: dict[str, str]


# Of the groups of tops.
LABELS = {
    "all": "all",
    "matched": "truth-matched",
    "unmatched": "unmatched",
    "confident": "most confident quarter",
    "intrinsic": "intrinsic (true jets)",
}
QUANTITY_LABELS = {
    "pt": "pT",
    "y": "y",
    "phi": "φ",
    "top_pt": "top pT",
    "top_mass": "top mass",
    "ttbar_mass": "m(tt)",
    "ttbar_pt": "pT(tt)",
    "ttbar_y": "y(tt)",
    "delta_abs_y": "Δ|y|",
    "cos_theta_k": "cos θk",
    "cos_theta_r": "cos θr",
    "cos_theta_n": "cos θn",
    "cos_phi": "cos φ",
    "cos_han": "c_han",
    "assignment_probability": "lowest assignment probability",
    "signal_probability": "signal probability",
}
# Of the tables that have a row for each group of tops.
HEADINGS = {
    "resolution": ["Resolution", "tops", "σ(pT)/pT", "σ(y)", "σ(φ)"],
    "bias": ["Median error", "tops", "ΔpT/pT", "Δy", "Δφ"],
    "coverage": ["Within predicted 1σ", "tops", "pT", "y", "φ"],
}
SINGLE_NUMBERS = {
    "triplet_accuracy": "Truth-matched tops given exactly their own jets",
    "count_accuracy": "Events with the right number of tops",
    "score": "Score (our resolutions over the paper's; lower is better)",
}
DECAY_TABLES = (
    DecayTable(
        "Fraction right",
        "shares",
        {
            "all_groups_right": "all tops, in any roles",
            "all_tops_right": "all tops",
            "tops_right": "each top",
            "down_type_right": "down-type jet",
            "signs_right": "sign",
        },
    ),
    DecayTable(
        "Width, 16 to 84%",
        "widths",
        {"ttbar_mass": "m(tt)", "delta_abs_y": "Δ|y|", "cos_theta_k": "cos θk", "cos_phi": "cos φ"},
    ),
    DecayTable(
        "Within 68% of draws",
        "draws",
        {"ttbar_mass": "m(tt)", "delta_abs_y": "Δ|y|", "cos_phi": "cos φ"},
    ),
)
# For what the tasks measure. Anything else is shown under its key.
TASK_LABELS = {
    "daughters_right": "objects right, where all exist",
    "pt_width": "pT / true pT, 16 to 84%",
    "bias": "median error",
    "coverage": "within predicted 1σ",
    "auc": "AUC",
    "training_auc": "AUC on training events",
}
TAILS = {"beyond_2_sigma": "2σ (Gaussian: 0.046)", "beyond_3_sigma": "3σ (Gaussian: 0.003)"}
# The differences between models that are printed.
DIFFERENCES: dict[KeyPath, str] = {
    ("resolution", "all", "pt"): "σ(pT)/pT",
    ("resolution", "all", "y"): "σ(y)",
    ("resolution", "all", "phi"): "σ(φ)",
    ("coverage", "all", "pt"): "pT within 1σ",
    ("coverage", "all", "y"): "y within 1σ",
    ("coverage", "all", "phi"): "φ within 1σ",
    ("triplet_accuracy",): "right triplets",
    ("count_accuracy",): "right number of tops",
    ("score",): "score",
}
DIFFERENCES_IN_CHANNEL: dict[KeyPath, str] = {
    ("shares", "all_tops_right"): "all tops right",
    ("widths", "ttbar_mass"): "width of m(tt)",
    ("widths", "delta_abs_y"): "width of Δ|y|",
    ("widths", "cos_phi"): "width of cos φ",
}
# In characters: the least widths of the first two columns, and the least gap between two.
LABEL_WIDTH = 23
COUNT_WIDTH = 9
GAP = 2
MOST_DECIMALS = 5


def as_text(metrics: Metrics) -> str:
    """All that `cpt-tf evaluate` prints of one model."""
    blocks = [
        f"{metrics['model']}: {describe_sample(metrics)}",
        *map(aligned, tables(metrics)),
        "\n".join(closing_lines(metrics)),
    ]
    return "\n\n".join(block for block in blocks if block)


def tables(metrics: Metrics) -> list[Table]:
    """The tables of one model, starting with its resolutions. Those without a row are left out."""
    channels = metrics.get("decays", {})
    result = [_group_table(metrics, key) for key in HEADINGS]
    if "intervals" in metrics:
        result += _interval_tables(metrics["intervals"])
    result += [_response_table(name, bins) for name, bins in metrics.get("response", {}).items()]
    result += [_decay_table(layout, channels) for layout in DECAY_TABLES]
    result += [_linearity_table(key, channels) for key in ("linearity", "correlation")]
    result.append(_task_table("Top mass (GeV)", metrics.get("top_mass", {})))
    result += [_task_table(name, measured) for name, measured in metrics.get("tasks", {}).items()]
    if "backgrounds" in metrics:
        result.append(_background_table(metrics["signal"], metrics["backgrounds"]))
    result = [table for table in result if len(table) > 1]
    if "difference" in metrics:  # even without a row, its title says that no event is shared
        result.append(_difference_table(metrics["difference"]))
    return result


def closing_lines(metrics: Metrics) -> list[str]:
    """What follows the tables: single numbers, and the files with another topology."""
    lines = [
        f"{label}: {with_error(metrics[key], metrics[f'{key}_error'])}"
        for key, label in SINGLE_NUMBERS.items()
        if key in metrics
    ]
    for mismatch in metrics.get("other_topologies", [])[:NAMED_FILES]:
        lines.append(f"{mismatch}. Only the particles that both have are scored.")
    return lines


def _group_table(metrics: Metrics, key: str) -> Table:
    """The resolution, bias or coverage of each group of tops."""
    paper = metrics.get("paper", {})
    rows = [HEADINGS[key]]
    for group, values in metrics.get(key, {}).items():
        errors = metrics[f"{key}_error"][group]
        cells = [with_error(values[name], errors[name]) for name in VARIABLES]
        rows.append([LABELS[group], f"{metrics['tops'][group]:,}", *cells])
        if key == "resolution" and group in paper:
            published = [f"{value:.2f}" for value in paper[group]]
            rows.append([f"  paper, {paper['process']}", "", *published])
    return rows


def _interval_tables(intervals: dict[str, ByGroup]) -> list[Table]:
    """The coverage in each group, and the tails of all tops."""

    def row(label: str, group: str, outcome: str) -> list[str]:
        fractions = [by_group.get(group, {}).get(outcome, {}) for by_group in intervals.values()]
        return [label, f"{fractions[0]['count']:,}", *map(format_measurement, fractions)]

    headings = ["tops", *(QUANTITY_LABELS[name] for name in intervals)]
    groups = next(iter(intervals.values()))
    coverage = [row(group, group, "coverage") for group in groups]
    tails = [row(label, "all", outcome) for outcome, label in TAILS.items()]
    return [
        [["Within 1σ, by predicted group", *headings], *coverage],
        [["Fraction beyond", *headings], *tails],
    ]


def _response_table(name: str, bins: list[ResponseBin]) -> Table:
    counted = "events" if name == "ttbar_mass" else "tops"
    rows = [[f"True {QUANTITY_LABELS[name]} (GeV)", counted, "median / true", "resolution"]]
    for response in bins:
        median = response["median"]
        rows.append(
            [
                f"{response['low']:g} to {response['high']:g}",
                f"{median['count']:,}",
                format_measurement(median),
                format_measurement(response["resolution"]),
            ]
        )
    return rows


def _decay_table(layout: DecayTable, channels: dict[str, Metrics]) -> Table:
    rows = [[layout.title, "events", *layout.columns.values()]]
    for channel, measured in channels.items():
        cells = [measured[layout.key].get(name, {}) for name in layout.columns]
        if layout.key == "draws":  # of all that is measured of them, the coverage is shown
            cells = [cell.get("coverage", {}) for cell in cells]
        if any(cells):
            rows.append([channel, f"{measured['events']:,}", *map(format_measurement, cells)])
    return rows


def _linearity_table(key: str, channels: dict[str, Metrics]) -> Table:
    """The `linearity` or the `correlation`, with a column for each channel."""
    columns = {
        channel: measured[key] for channel, measured in channels.items() if measured.get(key)
    }
    rows = [[key.capitalize(), *columns]]
    for name, label in QUANTITY_LABELS.items():
        cells = [column.get(name) for column in columns.values()]
        if any(cells):
            rows.append([label, *map(format_measurement, cells)])
    return rows


def _task_table(title: str, measured: Metrics) -> Table:
    return [[title, "count", "value"], *_task_rows(measured, parents=())]


def _task_rows(measured: Metrics, parents: KeyPath) -> Iterator[list[str]]:
    """A row for each measurement and each plain value. Lists are left to metrics.json."""
    for key, entry in measured.items():
        path = (*parents, key)
        if isinstance(entry, dict):
            if {"value", "error", "count"} <= entry.keys():
                yield [_task_label(path), f"{entry['count']:,}", format_measurement(entry)]
            else:
                yield from _task_rows(entry, parents=path)
        elif isinstance(entry, float):
            yield [_task_label(path), "", f"{entry:.4g}"]
        elif not isinstance(entry, list):
            yield [_task_label(path), "", str(entry)]


def _task_label(path: KeyPath) -> str:
    key, *details = path
    if key == "confusion" and len(details) == 2:
        true_class, predicted_class = details
        return f"{true_class} classified as {predicted_class}"
    return ", ".join([TASK_LABELS.get(key, key), *details])


def _background_table(signal: Metrics, backgrounds: dict[str, Metrics]) -> Table:
    samples = [signal, *backgrounds.values()]
    rows = [
        ["Signal and backgrounds", "signal", *backgrounds],
        ["events", *(f"{sample['events']:,}" for sample in samples)],
    ]
    for name in signal["mean"]:
        means = [format_measurement(sample["mean"].get(name)) for sample in samples]
        rows.append([f"mean {QUANTITY_LABELS[name]}", *means])
    areas = [background["auc"] for background in backgrounds.values()]
    for score in areas[0]:
        cells = [format_measurement(by_score[score]) for by_score in areas]
        rows.append([f"AUC of {QUANTITY_LABELS[score]}", "", *cells])
    return rows


def _difference_table(difference: Metrics) -> Table:
    reference = difference["reference"]
    title = f"Change from {reference}, on the same {difference['events']:,} events"
    rows = [[title, "count", "difference"]]
    for path, label in _difference_labels(difference).items():
        entry: dict[str, Any] = difference
        for key in path:
            entry = entry.get(key, {})
        if "value" in entry:
            rows.append([label, f"{entry['count']:,}", to_its_error(entry, signed=True)])
    return rows


def _difference_labels(difference: Metrics) -> dict[KeyPath, str]:
    """`DIFFERENCES`, and those of these channels and tasks."""
    labels = dict(DIFFERENCES)
    for channel in difference.get("decays", {}):
        for path, label in DIFFERENCES_IN_CHANNEL.items():
            labels["decays", channel, *path] = f"{channel}: {label}"
    for task, measured in difference.get("tasks", {}).items():
        labels["tasks", task, "daughters_right"] = f"{task}: objects right"
        for name in measured.get("auc", {}):
            labels["tasks", task, "auc", name] = f"AUC of {name}"
    return labels


def aligned(table: Table, least_width: int = 17) -> str:
    """A table as text. `least_width` is that of the columns after the labels and the counts."""
    columns = list(zip(*table, strict=True))
    widths = []
    for index, column in enumerate(columns):
        longest = max(map(len, column))
        if index == 0:
            widths.append(max(longest, LABEL_WIDTH))
        else:
            widths.append(max(longest + GAP, COUNT_WIDTH if index == 1 else least_width))
    label_width, *cell_widths = widths
    lines = []
    for label, *cells in table:
        padded = [cell.rjust(width) for cell, width in zip(cells, cell_widths, strict=True)]
        lines.append(label.ljust(label_width) + "".join(padded))
    return "\n".join(lines)


def with_error(value: float | None, error: float | None, digits: int = 3) -> str:
    """As in `0.123 ± 0.004`, with `digits` decimals."""
    if value is None:
        return "none"
    if error is None:
        return f"{value:.{digits}f}"
    return f"{value:.{digits}f} ± {error:.{digits}f}"


def format_measurement(measurement: Measurement | None) -> str:
    """A measurement with three decimals, or with one if it is above 10, as a mass in GeV is."""
    if not measurement or measurement["value"] is None:
        return "none"
    digits = 1 if measurement["value"] > 10 else 3
    return with_error(measurement["value"], measurement["error"], digits)


def to_its_error(measurement: Measurement, *, signed: bool = False) -> str:
    """A measurement with as many decimals as give its error two significant digits."""
    value = measurement["value"]
    error = measurement["error"]
    if error:
        digits = 1 - math.floor(math.log10(error))
        text = with_error(value, error, min(max(digits, 0), MOST_DECIMALS))
    else:
        text = with_error(value, error)
    if signed and value is not None and value > 0:
        return "+" + text
    return text
