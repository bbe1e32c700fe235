"""A layout's b-tagger, its thresholds and its jet inputs, where there is no file to ask."""

import keyword
import re
from typing import Any

from cpt_tf.events.columns import JET_INPUTS
from cpt_tf.io.layouts.expressions import Expression
from cpt_tf.io.layouts.layout import Jets, load_layout
from cpt_tf.io.reading.jet_inputs import present_choices
from cpt_tf.io.reading.tagging import TagChoice, Tagging, with_percent
from cpt_tf.support.atomic import PathLike
from cpt_tf.support.errors import InputError

# In backticks, or a word that is no function's name.
_BRANCH = re.compile(r"`([^`]*)`|(?<![\w.])([A-Za-z_][\w.]*)(?![\w.(])")


def tagger_settings(
    layout: PathLike,
    btag: str | None = None,
    btag_threshold: float | None = None,
    era: str | None = None,
) -> dict[str, Any]:
    """One of `Source.how_read["taggers"]`, for a file with every branch that the layout names.

    Without `btag` it is the layout's best tagger for that era.
    """
    _, tagging = _jets_and_tagging(layout, TagChoice(btag, btag_threshold, era))
    return tagging.settings(tagging.taggers[0])


def jet_input_expressions(layout: PathLike, choice: TagChoice) -> dict[str, Expression]:
    """What each jet input would be read from, in a file with every branch that the layout names."""
    jets, tagging = _jets_and_tagging(layout, choice)
    prefix = jets.prefix[0]
    expressions = {}
    for name in JET_INPUTS:
        names = {branch for text in getattr(jets, name) for branch in _branches(text, prefix)}
        if present := present_choices(name, jets, prefix, names, tagging.best_score):
            expressions[name] = present[0]
    return expressions


def _jets_and_tagging(layout: PathLike, choice: TagChoice) -> tuple[Jets, Tagging]:
    collections = load_layout(layout).jets
    if not collections:
        raise InputError(f"{layout} has no jets. Give a layout with 'jets'.")
    jets = collections[0]
    prefix = jets.prefix[0]
    texts = [text for tagger in jets.btag for text in tagger.score]
    for tagger in jets.btag:
        for efficiency, choices in tagger.working_points.items():
            texts += [with_percent(text, efficiency) for text in choices]
    names = {name for text in texts for name in _branches(text, prefix)}
    if choice.score is not None:  # it says what a wildcard stands for
        names = {name for name in names if "*" not in name} | _branches(choice.score, prefix)
    try:
        tagging = Tagging(jets, prefix, names, choice)
    except InputError as error:
        raise InputError(f"{layout}: {error}") from error
    if not tagging.taggers:
        raise InputError(f"{layout} has no b-tagger. Name one with --btag and --btag-threshold.")
    return jets, tagging


def _branches(text: str, prefix: str) -> set[str]:
    """The names that an expression's branches would have in a file."""
    words = (quoted or word for quoted, word in _BRANCH.findall(text))
    return {prefix + word.removeprefix(prefix) for word in words if not keyword.iskeyword(word)}
