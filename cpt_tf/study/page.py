"""The study's results as Markdown, with the paper's figures in brackets beside ours."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from cpt_tf.evaluation import paper
from cpt_tf.evaluation.tables import LABELS, with_error
from cpt_tf.events.resolution import VARIABLES
from cpt_tf.study.plan import METHODS

WIDTHS = ["σ(pT)/pT", "σ(y)", "σ(φ)"]
Row = Sequence[str]
# One model's figures on one sample, as metrics.json has them.
Metrics = dict[str, Any]


def as_markdown(results: dict[str, Any]) -> str:
    """Return results.md, given what results.json holds."""
    by_process = _processes(results["processes"], groups=("intrinsic", "matched", "unmatched"))
    unseen = _processes(results["transfer"], groups=("matched", "unmatched"))
    ratios = _table(["", "Tops", "pT", "y", "φ", "Right jets"], _ratios(results))
    correlations = _table(["", "pT", "pT, ordered", "y", "φ"], _correlations(results))
    methods = _table(["", *WIDTHS, "Median ΔpT/pT", "Parameters", "Rate"], _methods(results))
    sizes = _table(["Events", "", *WIDTHS], _sizes(results))
    shift = {name: with_error(*measured) for name, measured in results["cp_shift"].items()}
    sections = [
        _section(
            "Truth against prediction", "![Distributions](distributions.png)\n![Errors](errors.png)"
        ),
        _section("Resolutions by process", by_process),
        _section(
            "Processes unseen in training",
            "The study's `compact`, which learnt from ttH alone.",
            unseen,
        ),
        _section(
            "Against triplets", "Truth-matched tops, as ratios to the intrinsic resolution.", ratios
        ),
        _section("Correlations between the two tops", correlations),
        _section(
            "CP-even and CP-odd",
            "![CP](cp.png)",
            f"The mean |Δy| shifts by {shift['true']} in truth and by {shift['predicted']} in the "
            f"predictions, which keep {shift['kept']} of it.",
        ),
        _section("Architectures and ablations", "All tops.", methods),
        _section(
            "Covariance against the number of training events",
            "![Covariance](covariance.png)",
            sizes,
        ),
    ]
    return "\n\n".join(sections) + "\n"


def _section(title: str, *paragraphs: str) -> str:
    return "\n\n".join([f"## {title}", *paragraphs])


def _processes(by_process: dict[str, Metrics], groups: Sequence[str]) -> str:
    """Tabulate the resolutions, with a row for each process and group of tops."""
    rows = []
    for process, metrics in by_process.items():
        name = f"{process}, {metrics['events']:,} events"
        score = _figure(metrics, "score")
        for group in groups:
            widths = _widths(metrics, group, published=metrics["paper"][group])
            rows.append([name, LABELS[group], *widths, score])
            # Only the first row of a process has these.
            name = ""
            score = ""
    return _table(["", "", *WIDTHS, "Score"], rows)


def _ratios(results: dict[str, Any]) -> Iterator[Row]:
    yield _ratio_row("The model of the first table", results["processes"]["ttH"], method="paper")
    for method in ("compact", "paper", "triplets", "chi2"):
        yield _ratio_row(METHODS[method].label, results["methods"][method], method)


def _ratio_row(label: str, metrics: Metrics, method: str) -> Row:
    """`method` says which of the paper's ratios stand beside ours."""
    cells = [_ratio_to_intrinsic(metrics, variable) for variable in VARIABLES]
    cells = _beside(cells, paper.RATIOS_TO_INTRINSIC.get(method), decimals=1)
    tops = f"{metrics['tops']['matched']:,}"
    return [label, tops, *cells, _figure(metrics, "triplet_accuracy")]


def _ratio_to_intrinsic(metrics: Metrics, variable: str) -> str:
    width = metrics["resolution"]
    error = metrics["resolution_error"]
    ratio = width["matched"][variable] / width["intrinsic"][variable]
    # As if the two were independent, which overstates the error a little.
    relative_error = math.hypot(
        error["matched"][variable] / width["matched"][variable],
        error["intrinsic"][variable] / width["intrinsic"][variable],
    )
    return f"{ratio:.2f} ± {ratio * relative_error:.2f}"


def _correlations(results: dict[str, Any]) -> Iterator[Row]:
    for side, measured in results["correlations"].items():
        cells = [with_error(*measured[name]) for name in ("ordered_pt", "y", "phi")]
        yield [side, with_error(*measured["pt"]), *_beside(cells, paper.CORRELATIONS[side])]


def _methods(results: dict[str, Any]) -> Iterator[Row]:
    for name, metrics in results["methods"].items():
        if name not in ("triplets", "chi2"):  # they give no top where there are too few jets
            yield [
                METHODS[name].label,
                *_widths(metrics, "all", paper.ABLATIONS.get(name)),
                with_error(metrics["bias"]["all"]["pt"], metrics["bias_error"]["all"]["pt"]),
                f"{metrics['parameters']:,}",
                f"{metrics['learning_rate']:g}",
            ]


def _sizes(results: dict[str, Any]) -> Iterator[Row]:
    for covariant, absolute in zip(*results["sizes"].values(), strict=True):
        yield [f"{covariant['training_events']:,}", "covariant", *_widths(covariant, "all")]
        yield ["", "not covariant", *_widths(absolute, "all")]


def _widths(metrics: Metrics, group: str, published: Sequence[float] | None = None) -> list[str]:
    """Return the cells of a group's resolutions in pT, y and φ."""
    width = metrics["resolution"][group]
    error = metrics["resolution_error"][group]
    return _beside([with_error(width[name], error[name]) for name in VARIABLES], published)


def _beside(cells: list[str], published: Sequence[float] | None, decimals: int = 2) -> list[str]:
    """Add the paper's figures to the cells, in brackets."""
    if published is None:
        return cells
    return [f"{cell} [{value:.{decimals}f}]" for cell, value in zip(cells, published, strict=True)]


def _figure(metrics: Metrics, key: str) -> str:
    return with_error(metrics[key], metrics[f"{key}_error"]) if key in metrics else ""


def _table(headings: Row, rows: Iterable[Row]) -> str:
    lines = (headings, ["---"] * len(headings), *rows)
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
