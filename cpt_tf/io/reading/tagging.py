"""Which jets are b-tagged. Each event decides alone, so the files of a sample are read alike."""

import re
from collections.abc import Collection as Names
from dataclasses import replace

import numpy as np

from cpt_tf.io.layouts.expressions import Expression, bind, first_present
from cpt_tf.io.layouts.layout import Tagger
from cpt_tf.io.reading.collections import BoundCollection, Entries, required
from cpt_tf.support.errors import InputError

# This many objects that are all alike point to an unfilled branch.
MANY_OBJECTS = 30
_ADVICE = "Name a tagger with --btag and --btag-threshold."


class Tagging:
    """A jet collection's taggers, best first. `score` and `threshold` are the user's choices."""

    def __init__(
        self, jets: BoundCollection, names: Names[str], score: str | None, threshold: float | None
    ) -> None:
        self.taggers: list[tuple[Expression, Tagger]] = []
        for tagger in jets.spec.btag:
            found = first_present(tagger.score, names, jets.prefix)
            if found and all(str(found) != str(earlier) for earlier, _ in self.taggers):
                self.taggers.append((found, tagger))
        graded = [(e, t, _working_points(e, t, names, jets.prefix)) for e, t in self.taggers]
        if score is not None:
            self.taggers = [self._chosen(score, names, jets.prefix, threshold)]
            graded = [one for one in graded if {*one[0].branches} <= {*self.taggers[0][0].branches}]
        if threshold is not None:
            choice = {"threshold": threshold, "source": "your choice", "flag": False}
            self.taggers = [(e, replace(t, **choice)) for e, t in self.taggers]  # type: ignore[arg-type]
        # Those that have working points. Of a file's flags and its bins, the finer come first.
        self.graded = sorted((one for one in graded if one[2]), key=lambda one: -len(one[2]))

    @property
    def expressions(self) -> list[Expression]:
        points = (test for _, _, points in self.graded for test in points.values())
        return [*(score for score, _ in self.taggers), *points]

    def tags(self, entries: Entries, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Whether each jet is tagged, and by which tagger: the first that its event has filled."""
        event = entries.event_of(rows)
        tagged, used = np.zeros(len(rows), bool), np.full(len(rows), -1)
        for place, (expression, tagger) in enumerate(self.taggers):
            if np.all(used >= 0):
                break
            scores = entries.column(expression)[rows].astype(np.float64)
            if tagger.flag:
                _check_flags(expression, scores)
            now = (used < 0) & np.isin(event, event[~_is_placeholder(scores, tagger)])
            tagged[now], used[now] = scores[now] > tagger.threshold, place
        return tagged, used

    def working_points(self, entries: Entries, rows: np.ndarray) -> np.ndarray:
        """The b efficiency of the tightest that each jet passes, 1 for none, or 0 if not known."""
        event, found = entries.event_of(rows), np.zeros(len(rows))
        for score, tagger, points in self.graded:
            if found.all():
                break
            scores = entries.column(score)[rows].astype(np.float64)
            now = (found == 0) & np.isin(event, event[~_is_placeholder(scores, tagger)])
            found[now] = 1
            for efficiency, test in points.items():
                found[now & (entries.column(test)[rows] > 0)] = efficiency
        return found

    def warnings(self, entries: Entries) -> list[str]:
        if not self.taggers:
            return [f"It has no b-tags. {_ADVICE}"]
        rows = entries.passing()
        scores = [entries.column(expression)[rows] for expression, _ in self.in_use(entries)]
        is_unfilled = len(rows) > 0 and np.all(self.tags(entries, rows)[1] < 0)
        is_constant = len(rows) >= MANY_OBJECTS and all(len(np.unique(s)) == 1 for s in scores)
        if is_unfilled or is_constant:
            found = ", ".join(str(expression) for expression, _ in self.in_use(entries))
            return [f"The b-tag score never varies ({found}). {_ADVICE}"]
        for (expression, tagger), values in zip(self.in_use(entries), scores, strict=True):
            is_default = tagger.threshold == 0.5 and not tagger.source
            if is_default and np.any(values > 2) and np.all(values % 1 == 0):
                return [
                    f"{expression} holds bins or bits of several working points, and any above 0 "
                    "counts as a b-tag. Choose with --btag or --btag-threshold."
                ]
        return []

    def in_use(self, entries: Entries) -> list[tuple[Expression, Tagger]]:
        used = self.tags(entries, entries.passing())[1]
        return [self.taggers[place] for place in np.unique(used[used >= 0])] or self.taggers[:1]

    def describe(self, entries: Entries) -> list[tuple[str, str]]:
        rows = []
        for expression, tagger in self.in_use(entries):
            source = f" ({tagger.source})" if tagger.source else ""
            rows.append(("  b-tag", f"{expression} > {tagger.threshold:g}{source}"))
        for score, tagger, points in self.graded:
            if not _is_placeholder(entries.column(score).astype(np.float64), tagger).all():
                shown = (f"{e:.0%} {test}".replace(f"{score} >", ">") for e, test in points.items())
                return [*rows, ("  points", f"{score}: {', '.join(shown)}")]
        return rows

    def _chosen(
        self, score: str, names: Names[str], prefix: str, threshold: float | None
    ) -> tuple[Expression, Tagger]:
        """The tagger that `--btag` means: a branch, a word of a known score, or an expression."""
        if score not in names and prefix + score not in names:
            for expression, tagger in self.taggers:
                if score.lower() in re.split(r"[\W_]", str(expression).lower()):
                    return expression, tagger
        chosen = bind(score, names, prefix)
        if chosen.is_condition:
            if threshold is not None and not 0 <= threshold < 1:
                raise InputError(f"'{score}' is already a condition. Drop --btag-threshold.")
            return chosen, Tagger((score,), source="your choice")
        for expression, tagger in self.taggers:
            if expression.branches == chosen.branches:
                return chosen, tagger
        if threshold is None:
            raise InputError(f"'{score}' has no known working point. Add --btag-threshold.")
        return chosen, Tagger((score,))


def _working_points(
    score: Expression, tagger: Tagger, names: Names[str], prefix: str
) -> dict[float, Expression]:
    """The conditions that the file can test, loosest first. One flag of several says too little."""
    points = {}
    for efficiency in sorted(tagger.working_points, key=float, reverse=True):
        percent = f"{float(efficiency) * 100:g}"
        choices = [text.replace("{}", percent) for text in tagger.working_points[efficiency]]
        is_family = any("{}" in text for text in tagger.working_points[efficiency])
        if test := (first_present if is_family else required)(tuple(choices), names, prefix):
            points[float(efficiency)] = test if test.branches else score.above(test)
    return points if len(points) >= min(2, len(tagger.working_points)) else {}


def _is_placeholder(scores: np.ndarray, tagger: Tagger) -> np.ndarray:
    """NaN, a negative whole number such as -1 or -3000, or zero unless that is a flag's "no"."""
    is_whole = np.isfinite(scores) & (scores == np.round(scores))
    could_be_flag = tagger.threshold in (0, 0.5)
    return np.isnan(scores) | (is_whole & (scores < 0)) | ((scores == 0) & (not could_be_flag))


def _check_flags(expression: Expression, scores: np.ndarray) -> None:
    if len(odd := scores[~np.isin(scores, (-1, 0, 1)) & ~np.isnan(scores)]):
        raise InputError(
            f"{expression} holds values such as {odd.max():g}, so it is a score or a bin and not "
            "a flag. Say which value a b-tagged jet exceeds, with --btag-threshold."
        )
