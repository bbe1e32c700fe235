"""Which jets are b-tagged. Each event decides alone, so the files of a sample are read alike."""

import re
from collections.abc import Collection as Names
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cpt_tf.io.layouts.expressions import Expression, bind, first_present
from cpt_tf.io.layouts.layout import Collection, Tagger
from cpt_tf.io.reading.collections import Entries, required
from cpt_tf.support.errors import InputError

# This many objects that are all alike point to an unfilled branch.
MANY_OBJECTS = 30
_ADVICE = "Name a tagger with --btag and --btag-threshold."
# By b efficiency, the condition that a jet meets.
Points = dict[float, Expression]


@dataclass(frozen=True)
class TagChoice:
    """What a user says instead of the layout."""

    score: str | None = None
    threshold: float | None = None
    era: str | None = None


class Tagging:
    """A jet collection's taggers, best first."""

    def __init__(self, jets: Collection, prefix: str, names: Names[str], choice: TagChoice) -> None:
        self.choice = choice
        self.eras = sorted({tagger.era for tagger in jets.btag} - {""})
        known = self._of_era(jets.btag)
        self.taggers: list[tuple[Expression, Tagger]] = []
        graded_by_name = []
        for own_names in _by_tagger(names, jets.btag_names):
            if found := _bind_taggers(known, own_names, prefix):
                self.taggers += found
                graded_by_name.append(
                    [(e, t, _working_points(e, t, own_names, prefix)) for e, t in found]
                )
        graded = graded_by_name[0] if graded_by_name else []
        if choice.score is not None:
            self.taggers = [self._chosen(choice.score, names, prefix, choice.threshold)]
            chosen = set(self.taggers[0][0].branches)
            graded = [
                one for each in graded_by_name for one in each if {*one[0].branches} <= chosen
            ]
        if choice.threshold is not None:
            self.taggers = [
                (score, replace(t, threshold=choice.threshold, source="your choice", flag=False))
                for score, t in self.taggers
            ]
        # Those that have working points. Of a file's flags and its bins, the finer come first.
        self.graded = sorted((one for one in graded if one[2]), key=lambda one: -len(one[2]))

    @property
    def best_score(self) -> Expression | None:
        return self.taggers[0][0] if self.taggers else None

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

    def settings(self, score: Expression, tagger: Tagger) -> dict[str, Any]:
        """One of the taggers as plain data. Its `era` is None if no threshold depends on one."""
        # Events that use a later tagger have not filled those before it.
        earlier = self.taggers[: self.taggers.index((score, tagger))]
        graded = [one for one in self.graded if all(one[0] is not e for e, _ in earlier)]
        graded = [
            one for one in graded if not one[1].era or {*one[0].branches} <= {*score.branches}
        ]
        _, grader, points = graded[0] if graded else (score, tagger, {})
        era = grader.era if points or self.choice.threshold is None else ""
        return {
            "score": str(score),
            "threshold": float(tagger.threshold),
            "source": tagger.source,
            "era": era or None,
            "era_assumed": bool(era) and self.choice.era is None,
            "working_points": [
                {"efficiency": share, "threshold": _limit(test, score), "condition": str(test)}
                for share, test in points.items()
            ],
        }

    def describe(self, entries: Entries) -> list[tuple[str, str]]:
        rows = []
        for expression, tagger in self.in_use(entries):
            source = f" ({tagger.source})" if tagger.source else ""
            rows.append(("  b-tag", f"{expression} > {tagger.threshold:g}{source}"))
            rows += self._era_rows(self.settings(expression, tagger))
        for score, tagger, points in self.graded:
            if not _is_placeholder(entries.column(score).astype(np.float64), tagger).all():
                shown = (f"{e:.0%} {test}".replace(f"{score} >", ">") for e, test in points.items())
                return [*rows, ("  points", f"{score}: {', '.join(shown)}")]
        return rows

    def _era_rows(self, settings: dict[str, Any]) -> list[tuple[str, str]]:
        if settings["era_assumed"]:
            return [("  era", f"{settings['era']}, assumed; --era takes {', '.join(self.eras)}")]
        return [("  era", f"{settings['era']}, as named")] if settings["era"] else []

    def _of_era(self, taggers: Sequence[Tagger]) -> Sequence[Tagger]:
        if self.choice.era is None:
            return taggers
        if not self.eras:
            raise InputError("its layout's b-tags do not depend on an era. Drop --era.")
        era = str(self.choice.era)
        if found := [tagger for tagger in taggers if tagger.era.lower() == era.lower()]:
            return found
        raise InputError(f"the era '{era}' is not known. Use one of {', '.join(self.eras)}.")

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
            when = f" for {self.choice.era}" if self.choice.era else ""
            raise InputError(f"'{score}' has no known working point{when}. Add --btag-threshold.")
        return chosen, Tagger((score,))


def _by_tagger(names: Names[str], taggers: Sequence[str]) -> list[Names[str]]:
    """The branches that are named after each tagger, and last all others."""
    if not taggers:
        return [names]
    groups: dict[str, set[str]] = {tagger.lower(): set() for tagger in (*taggers, "")}
    for name in names:
        groups[next(tagger for tagger in groups if tagger in name.lower())].add(name)
    return [group for group in groups.values() if group]


def _bind_taggers(
    taggers: Sequence[Tagger], names: Names[str], prefix: str
) -> list[tuple[Expression, Tagger]]:
    """Those that the file has. Of several for one score, the first counts."""
    bound: dict[str, tuple[Expression, Tagger]] = {}
    for tagger in taggers:
        if score := first_present(tagger.score, names, prefix):
            bound.setdefault(str(score), (score, tagger))
    return list(bound.values())


def _limit(test: Expression, score: Expression) -> float | None:
    """The number that the score must exceed, if that is what the test says."""
    try:
        return float(str(test).removeprefix(f"{score} > "))
    except ValueError:
        return None


def _working_points(score: Expression, tagger: Tagger, names: Names[str], prefix: str) -> Points:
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
