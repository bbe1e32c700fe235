"""What all reports share: the style of the plots, and an HTML page that needs no other file."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

import matplotlib
import mplhep
from matplotlib.figure import Figure

STYLE = [
    mplhep.style.ROOT,
    {
        "font.size": 13,
        "legend.fontsize": 11,
        "axes.labelsize": 14,
        "axes.linewidth": 1.2,
        "axes.prop_cycle": matplotlib.rcParamsDefault["axes.prop_cycle"],
        "xtick.labelsize": 12,
        "xtick.major.size": 7,
        "xtick.minor.size": 3.5,
        "ytick.labelsize": 12,
        "ytick.major.size": 7,
        "ytick.minor.size": 3.5,
    },
]
DOTS_PER_INCH = 90
PAGE = """<!DOCTYPE html>
<html lang="en"><meta charset="utf-8"><title>{title}</title>
<meta name="viewport" content="width=device-width, initial-scale=1">
<style>
body {{ font: 16px/1.5 sans-serif; max-width: 72rem; margin: 2rem auto; padding: 0 1rem; }}
img {{ max-width: 100%; }}
table {{ border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums; }}
th {{ border-bottom: 1px solid; }}
th, td {{ padding: .1rem .9rem; text-align: right; white-space: pre; }}
tr > :first-child {{ text-align: left; padding-left: 0; width: 13rem; }}
</style>
<h1>{title}</h1>
{body}
</html>
"""


def write_page(folder: Path, title: str, parts: Iterable[str]) -> None:
    """Write report.html. `parts` are HTML, as the other functions here make it."""
    page = PAGE.format(title=escape(title), body="\n".join(parts))
    (folder / "report.html").write_text(page, encoding="utf-8", errors="replace")


def element(tag: str, text: str) -> str:
    return f"<{tag}>{escape(text)}</{tag}>"


def table(rows: Sequence[Sequence[str]]) -> str:
    """The first row holds the headings."""
    headings, *body = rows
    lines = [_row("th", headings), *(_row("td", row) for row in body)]
    return "\n".join(["<table>", *lines, "</table>"])


def bullet_list(items: Iterable[str]) -> str:
    return "\n".join(["<ul>", *(element("li", item) for item in items), "</ul>"])


def saved_image(figure: Figure, path: Path, caption: str) -> str:
    """Write a figure as a PNG file, and return it under its caption, for the page."""
    figure.savefig(path, dpi=DOTS_PER_INCH)
    data = base64.b64encode(path.read_bytes()).decode()
    image = f'<img alt="{escape(caption)}" src="data:image/png;base64,{data}">'
    return element("h2", caption) + image


def literal(name: str) -> str:
    """A name that a user chose, as a label that Matplotlib shows as it is."""
    label = name.replace("$", r"\$")  # or it would start a formula
    if label.startswith("_"):  # a legend would leave it out
        return " " + label
    return label


def _row(tag: str, cells: Sequence[str]) -> str:
    return "<tr>" + "".join(element(tag, cell) for cell in cells) + "</tr>"
