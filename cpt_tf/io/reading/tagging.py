"""Which jets are b-tagged. Each event decides alone, so the files of a sample are read alike."""

import re
from collections.abc import Collection as Names
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from cpt_tf.io.layouts.expressions import Expression, bind, first_present, required
from cpt_tf.io.layouts.layout import Collection, Tagger
from cpt_tf.io.reading.collections import Description
from cpt_tf.io.reading.entries import MANY_OBJECTS, Entries
from cpt_tf.support.errors import InputError

NO_TAGGER = -1
# With one of these thresholds a score may be a flag, whose 0 is a real "no".
_FLAG_THRESHOLDS = (0, Tagger.threshold)
_ADVICE = "Name a tagger with --btag and --btag-threshold."
_USERS_CHOICE = "your choice"


@dataclass(frozen=True)
class TagChoice:
    """What a user says instead of the layout, with --btag, --btag-threshold and --era."""

    score: str | None = None
    threshold: float | None = None
    era: str | None = None


@dataclass(frozen=True)
class BoundTagger:
    """One of a layout's taggers, with the branches that a file has for it.

    Attributes:
        points: by b efficiency and loosest first, the condition that a jet meets.
    """

    score: Expression
    spec: Tagger
    points: dict[float, Expression]

    def is_filled(self, entries: Entries, rows: np.ndarray) -> np.ndarray:
        """For each of these jets, whether any in its event has a real score."""
        event = entries.event_of(rows)
        return np.isin(event, event[~self._is_placeholder(entries.floats(self.score, rows))])

    def reads_only(self, score: Expression) -> bool:
        """Whether another score has all the branches of this one."""
        return set(self.score.branches) <= set(score.branches)

    def _is_placeholder(self, scores: np.ndarray) -> np.ndarray:
        """NaN, a negative whole number such as -1 or -3000, or zero unless that is a flag's."""
        is_whole = np.isfinite(scores) & (scores == np.round(scores))
        is_placeholder = np.isnan(scores) | (is_whole & (scores < 0))
        if self.spec.threshold in _FLAG_THRESHOLDS:
            return is_placeholder
        return is_placeholder | (scores == 0)


class Tags(NamedTuple):
    """For each jet."""

    is_tagged: np.ndarray
    tagger: np.ndarray  # the index of the one that decided, or NO_TAGGER


class Tagging:
    """The taggers that a file has for one collection of jets.

    Attributes:
        taggers: those that may tag jets, best first.
        graded: those that may give working points. Of flags and bins, the finer come first.
        eras: all for which the layout has thresholds.
    """

    def __init__(self, jets: Collection, prefix: str, names: Names[str], choice: TagChoice) -> None:
        self.choice = choice
        self.eras = sorted({tagger.era for tagger in jets.btag if tagger.era})
        specs = self._of_era(jets.btag)
        families = [
            _bind_taggers(specs, branches, prefix)
            for branches in _branches_by_tagger(names, jets.btag_names)
        ]
        families = [family for family in families if family]
        known = [tagger for family in families for tagger in family]

        if choice.score is None:
            self.taggers = known
            graded = families[0] if families else []
        else:
            chosen = _chosen_tagger(choice.score, choice, known, names, prefix)
            self.taggers = [chosen]
            graded = [tagger for tagger in known if tagger.reads_only(chosen.score)]
        if choice.threshold is not None:
            self.taggers = [_with_threshold(tagger, choice.threshold) for tagger in self.taggers]
        graded = [tagger for tagger in graded if tagger.points]
        self.graded = sorted(graded, key=lambda tagger: -len(tagger.points))

    @property
    def best_score(self) -> Expression | None:
        return self.taggers[0].score if self.taggers else None

    @property
    def expressions(self) -> list[Expression]:
        conditions = [condition for tagger in self.graded for condition in tagger.points.values()]
        return [tagger.score for tagger in self.taggers] + conditions

    def tags(self, entries: Entries, rows: np.ndarray) -> Tags:
        """Tag each jet by the first tagger that its event has filled."""
        is_tagged = np.zeros(len(rows), bool)
        used = np.full(len(rows), NO_TAGGER)
        for index, tagger in enumerate(self.taggers):
            is_open = used == NO_TAGGER
            if not is_open.any():
                break
            scores = entries.floats(tagger.score, rows)
            if tagger.spec.flag:
                _check_flags(tagger.score, scores)
            decides = is_open & tagger.is_filled(entries, rows)
            is_tagged[decides] = scores[decides] > tagger.spec.threshold
            used[decides] = index
        return Tags(is_tagged, used)

    def working_points(self, entries: Entries, rows: np.ndarray) -> np.ndarray:
        """The b efficiency of the tightest that each jet passes, 1 for none, or 0 if not known."""
        efficiencies = np.zeros(len(rows))
        for tagger in self.graded:
            if efficiencies.all():
                break
            decides = (efficiencies == 0) & tagger.is_filled(entries, rows)
            efficiencies[decides] = 1
            for efficiency, condition in tagger.points.items():
                efficiencies[decides & (entries.column(condition)[rows] > 0)] = efficiency
        return efficiencies

    def in_use(self, entries: Entries) -> list[BoundTagger]:
        """The taggers that decide in some of these events, or else the best."""
        used = self.tags(entries, entries.passing()).tagger
        indices = np.unique(used[used != NO_TAGGER])
        return [self.taggers[index] for index in indices] or self.taggers[:1]

    def warnings(self, entries: Entries) -> list[str]:
        if not self.taggers:
            return [f"It has no b-tags. {_ADVICE}"]
        rows = entries.passing()
        taggers = self.in_use(entries)
        scores = [entries.column(tagger.score)[rows] for tagger in taggers]
        is_unfilled = len(rows) > 0 and np.all(self.tags(entries, rows).tagger == NO_TAGGER)
        is_constant = all(len(np.unique(values)) == 1 for values in scores)
        if is_unfilled or (is_constant and len(rows) >= MANY_OBJECTS):
            shown = ", ".join(str(tagger.score) for tagger in taggers)
            return [f"The b-tag score never varies ({shown}). {_ADVICE}"]
        for tagger, values in zip(taggers, scores, strict=True):
            has_no_threshold = tagger.spec.threshold == Tagger.threshold and not tagger.spec.source
            if has_no_threshold and np.any(values > 2) and np.all(values % 1 == 0):
                return [
                    f"{tagger.score} holds bins or bits of several working points, and any above 0 "
                    "counts as a b-tag. Choose with --btag or --btag-threshold."
                ]
        return []

    def settings(self, tagger: BoundTagger) -> dict[str, Any]:
        """One of the taggers as plain data. Its `era` is None if no threshold depends on one."""
        grader = self._grader_of(tagger)
        if grader:
            era = grader.spec.era
        else:
            era = tagger.spec.era if self.choice.threshold is None else ""
        points = grader.points if grader else {}
        return {
            "score": str(tagger.score),
            "threshold": float(tagger.spec.threshold),
            "source": tagger.spec.source,
            "era": era or None,
            "era_assumed": bool(era) and self.choice.era is None,
            "working_points": [
                {
                    "efficiency": efficiency,
                    "threshold": _threshold_in(condition, tagger.score),
                    "condition": str(condition),
                }
                for efficiency, condition in points.items()
            ],
        }

    def describe(self, entries: Entries) -> Description:
        lines = []
        for tagger in self.in_use(entries):
            source = f" ({tagger.spec.source})" if tagger.spec.source else ""
            lines.append(("  b-tag", f"{tagger.score} > {tagger.spec.threshold:g}{source}"))
            lines += self._describe_era(self.settings(tagger))
        for tagger in self.graded:
            if tagger.is_filled(entries, np.arange(entries.size)).any():
                points = (f"{share:.0%} {condition}" for share, condition in tagger.points.items())
                shown = ", ".join(points).replace(f"{tagger.score} >", ">")
                return [*lines, ("  points", f"{tagger.score}: {shown}")]
        return lines

    def _describe_era(self, settings: dict[str, Any]) -> Description:
        if settings["era_assumed"]:
            return [("  era", f"{settings['era']}, assumed; --era takes {', '.join(self.eras)}")]
        return [("  era", f"{settings['era']}, as named")] if settings["era"] else []

    def _grader_of(self, tagger: BoundTagger) -> BoundTagger | None:
        """What gives the working points in the events that use this tagger."""
        # Those events have not filled the taggers before it.
        unfilled = [better.score for better in self.taggers[: self.taggers.index(tagger)]]
        for grader in self.graded:
            is_unfilled = any(grader.score is score for score in unfilled)
            if not is_unfilled and (not grader.spec.era or grader.reads_only(tagger.score)):
                return grader
        return None

    def _of_era(self, specs: Sequence[Tagger]) -> Sequence[Tagger]:
        if self.choice.era is None:
            return specs
        if not self.eras:
            raise InputError("its layout's b-tags do not depend on an era. Drop --era.")
        era = str(self.choice.era)
        of_era = [spec for spec in specs if spec.era.lower() == era.lower()]
        if not of_era:
            raise InputError(f"the era '{era}' is not known. Use one of {', '.join(self.eras)}.")
        return of_era


def with_percent(text: str, efficiency: str) -> str:
    """A working point's condition, with the efficiency in percent in the place of `{}`."""
    return text.replace("{}", f"{float(efficiency) * 100:g}")


def _branches_by_tagger(names: Names[str], taggers: Sequence[str]) -> list[Names[str]]:
    """The branches that are named after each tagger, and last all others."""
    if not taggers:
        return [names]
    groups: dict[str, set[str]] = {tagger.lower(): set() for tagger in (*taggers, "")}
    for name in names:
        tagger = next(tagger for tagger in groups if tagger in name.lower())
        groups[tagger].add(name)
    return [group for group in groups.values() if group]


def _bind_taggers(specs: Sequence[Tagger], names: Names[str], prefix: str) -> list[BoundTagger]:
    """The taggers that the file has. Of several for one score, the first counts."""
    taggers: dict[str, BoundTagger] = {}
    for spec in specs:
        score = first_present(spec.score, names, prefix)
        if score and str(score) not in taggers:
            taggers[str(score)] = BoundTagger(score, spec, _points(score, spec, names, prefix))
    return list(taggers.values())


def _points(
    score: Expression, spec: Tagger, names: Names[str], prefix: str
) -> dict[float, Expression]:
    """The conditions that the file can test, loosest first."""
    points = {}
    for efficiency in sorted(spec.working_points, key=float, reverse=True):
        choices = spec.working_points[efficiency]
        may_be_absent = any("{}" in text for text in choices)
        find = first_present if may_be_absent else required
        test = find([with_percent(text, efficiency) for text in choices], names, prefix)
        if test:
            points[float(efficiency)] = test if test.branches else score.above(test)
    is_one_flag_of_several = len(points) == 1 and len(spec.working_points) > 1
    return {} if is_one_flag_of_several else points  # it says no more than the tag does


def _chosen_tagger(
    text: str, choice: TagChoice, known: list[BoundTagger], names: Names[str], prefix: str
) -> BoundTagger:
    """The tagger that `--btag` means: a branch, a word of a known score, or an expression."""
    if text not in names and prefix + text not in names:
        for tagger in known:
            if text.lower() in re.split(r"[\W_]", str(tagger.score).lower()):
                return tagger
    score = bind(text, names, prefix)
    if score.is_condition:
        if choice.threshold is not None and not 0 <= choice.threshold < 1:
            raise InputError(f"'{text}' is already a condition. Drop --btag-threshold.")
        return BoundTagger(score, Tagger((text,), source=_USERS_CHOICE), points={})
    for tagger in known:
        if tagger.score.branches == score.branches:
            return replace(tagger, score=score)
    if choice.threshold is None:
        when = f" for {choice.era}" if choice.era else ""
        raise InputError(f"'{text}' has no known working point{when}. Add --btag-threshold.")
    return BoundTagger(score, Tagger((text,)), points={})


def _with_threshold(tagger: BoundTagger, threshold: float) -> BoundTagger:
    spec = replace(tagger.spec, threshold=threshold, source=_USERS_CHOICE, flag=False)
    return replace(tagger, spec=spec)


def _threshold_in(condition: Expression, score: Expression) -> float | None:
    """The number that the score must exceed, if that is what the condition says."""
    try:
        return float(str(condition).removeprefix(f"{score} > "))
    except ValueError:
        return None


def _check_flags(score: Expression, values: np.ndarray) -> None:
    odd = values[~np.isin(values, (-1, 0, 1)) & ~np.isnan(values)]
    if len(odd):
        raise InputError(
            f"{score} holds values such as {odd.max():g}, so it is a score or a bin and not "
            "a flag. Say which value a b-tagged jet exceeds, with --btag-threshold."
        )
