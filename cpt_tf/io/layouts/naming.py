"""What a file's branches look like, going by their names alone."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import NamedTuple

# For each key of a collection, how the name of its branch may end.
_ENDINGS = {
    "pt": "pt|met|et",
    "eta": "eta",
    "y": "y|rap|rapidity",
    "sin_phi": "sin_?phi",
    "cos_phi": "cos_?phi",
    "phi": "phi",
    "px": "m?px|pt?_?x",
    "py": "m?py|pt?_?y",
    "pz": "p_?z",
    "mass": "m|mass",
    "energy": "e|energy",
    "charge": "q|ch|chg|charge",
}
_ENDING = (
    f"(?i:{'|'.join(f'(?P<{key}>{ending})' for key, ending in _ENDINGS.items())})"
    r"(_?(?P<number>\d+))?(_NOSYS)?"
)
_BRANCH = re.compile(r"(?P<stem>.+?)([_. ]|(?<=\d)|(?<=[a-z])(?=[A-Z])|(?=[A-Z][a-z]))" + _ENDING)
# As in jetpt. Without a separator, the stem must end in the name of an object.
_OBJECT = r"(jet|mu|muon|el|ele|elec|electron|lep|lepton|ph|pho|photon|top|tbar)s?|met|(?<!\w)[jle]"
_RUN_TOGETHER = re.compile(rf"(?P<stem>.*?(?i:{_OBJECT})){_ENDING}")
# As in METx or met_y, which is no rapidity.
_MET_COMPONENT = re.compile(r"(?i)(?P<stem>.*?(?:met|miss(?:ing)?(?:_?et)?))[_. ]?e?(?P<axis>[xy])")
# The members of ROOT's four-vectors.
_MEMBER = re.compile(r"(?P<stem>.+?)\.(?:fP\.|fCoordinates\.)?f(?P<member>Pt|Eta|Phi|X|Y|Z|M|E|T)")
_MEMBER_KEYS = {"X": "px", "Y": "py", "Z": "pz", "M": "mass", "E": "energy", "T": "energy"}
# The keys that make a momentum. Any one of these sets will do.
_MOMENTA = ({"pt", "phi"}, {"pt", "sin_phi"}, {"px", "py"})
# Each is tried on every word of a group's name, in this order.
_SECTIONS = {
    "met": r".*met|.*miss.*",
    "jets": r".*jets?|j",
    "electrons": r"e|els?|ele|elec|.*electrons?",
    "muons": r"mus?|.*muons?",
    "photons": r"ph|.*photons?|gammas?",
    "leptons": r"l|.*leps?|.*leptons?",
    "truth": r"t|tbar|tops?|antitops?",
}
_GENERATED = r"gen(?!eral).*|tru(th|e).*|.*truth|parton.*|particle.*|mc.*|lhe.*|pl|born"
# These say nothing of what an object is, though their letters may seem to.
_NO_MEANING = r"(?i)(^e|particle_?)flow|p4|tlv"
_OTHER_OBJECTS = r"sub(jets?)?|taus?|trig.*|hlt|tracks?|trk|soft.*|raw|di.*|(t|v?rc)jets?"
_DAUGHTERS = r"b|bbar|w|l|nu|decay\w*|child(ren)?|daughters?|from"
_LARGE_JETS = r"(?i)fat|large|(^|[_.])ljet|ak_?(8|1[05])|antikt10"

# What follows a collection's prefix. A quality matters only where no other is asked for.
SELECTION = re.compile(r"(?i)(is_?)?(select|sel_|pass|good|clean(?!mask)|signal|baseline)")
QUALITY = re.compile(r"(?i)(is_?)?(tight(?!charge)|medium|loose)|(jet|pu)_?id$")
CHARGE = re.compile(rf"(?i){_ENDINGS['charge']}|sign|pdg_?id|pid")
IS_ELECTRON = r"is_?(e|el|ele|elec|electron)"
IS_MUON = r"is_?(m|mu|muon)"
LEPTON_CODE = r"(abs_?)?(pdg_?id|pdg|pid)|type|flav|flavou?r|kind|id"
FLAVOUR = re.compile(f"{IS_ELECTRON}|{IS_MUON}|{LEPTON_CODE}", re.IGNORECASE)
_OF_WEIGHT = "mc|gen|generator|evt|event|total|final|nominal|nosys"
_WEIGHT = re.compile(rf"(?i)(({_OF_WEIGHT})[_. ]?)*(weights?|wgt)([_. ]?({_OF_WEIGHT}))*")
_CORRECTION = re.compile(
    r"(?i:corr|calib|smear|roch|je[crs]|nom(inal)?(?![a-z])|(?<!je)t1|type1)"
    r"|(?<![Pp]ile)(Up|UP|up|Down|DOWN|down|Dn|DN|dn)(?![a-z])"
)
_NO_VERSION = re.compile(r"(?i)raw|uncorr|err|weight|gen|tru(th|e)")


@dataclass(frozen=True)
class Group:
    """Branches that share a name and make a momentum, such as jet_pt, jet_eta and jet_phi.

    Attributes:
        name: what they share, such as `jet`.
        branches: by the key of a collection that each could give.
    """

    name: str
    branches: dict[str, str]

    @property
    def section(self) -> str | None:
        """The part of a layout that it belongs in, if any. `leptons` are of either flavour."""
        if self._has_word(_OTHER_OBJECTS):
            return None
        if re.search(_LARGE_JETS, self.name):
            return "large_jets"
        for section, pattern in _SECTIONS.items():
            if self._has_word(pattern):
                return section
        return None

    @property
    def is_generated(self) -> bool:
        """Whether it is the generator's, and not measured."""
        return self._has_word(_GENERATED)

    @property
    def is_measured_jets(self) -> bool:
        return self.section == "jets" and not self.is_generated

    @property
    def names_a_daughter(self) -> bool:
        """Whether it is a top's daughter, as gen_top.b and b_from_top are."""
        return self._has_word(_DAUGHTERS)

    @property
    def first_branch(self) -> str:
        return self.branches.get("pt") or self.branches["px"]

    @property
    def words(self) -> list[str]:
        return _words(re.sub(_NO_MEANING, "_", self.name))

    def _has_word(self, pattern: str) -> bool:
        return any(re.fullmatch(pattern, word, re.IGNORECASE) for word in self.words)


class _Meaning(NamedTuple):
    """The group that a branch could be in, and the key that it could give."""

    group: str
    key: str


def find_groups(names: Sequence[str]) -> list[Group]:
    """Every momentum that these branches seem to make."""
    counters = {start + name for name in names for start in ("n", "n_")}
    groups: dict[str, dict[str, str]] = {}
    for name in names:
        meaning = None if name in counters else _meaning(name)
        if meaning:
            groups.setdefault(meaning.group, {}).setdefault(meaning.key, name)
    # The pT of missing momentum may have no ending, as in MET and met_phi.
    spellings = {name.lower(): name for name in names}
    for stem, branches in groups.items():
        if stem.lower().endswith("met") and stem.lower() in spellings:
            branches.setdefault("pt", stem if stem in names else spellings[stem.lower()])
    return [
        Group(name, branches)
        for name, branches in groups.items()
        if any(keys <= branches.keys() for keys in _MOMENTA)
    ]


def unread_groups(
    names: Sequence[str], used: set[str], ignored: Sequence[str], *, has_met: bool
) -> list[Group]:
    """The groups of which no branch is `used`. A jet's members, such as its TrimmedP4, are none.

    The `ignored` patterns are the format's other versions of what is read. They excuse a version
    of the missing momentum only if some other one is read.
    """
    groups = {group.name: group for group in find_groups(names)}
    unread = []
    for name, group in groups.items():
        is_spare = fits_any(name, ignored) and (has_met or group.section != "met")
        parent, _, _ = name.rpartition(".")
        if not is_spare and parent not in groups and used.isdisjoint(group.branches.values()):
            unread.append(group)
    return unread


def fits_any(name: str, patterns: Iterable[str]) -> bool:
    """Whether a name fits one of these patterns with wildcards."""
    return any(fnmatchcase(name, pattern) for pattern in patterns)


def section_of(branch: str) -> str | None:
    """The section of the group in which a branch would be."""
    meaning = _meaning(branch)
    return Group(meaning.group if meaning else branch, {}).section


def ends_in_flavour(branch: str) -> bool:
    """Whether it is named like lep_type or lepton1_isEle."""
    ending = re.sub(r"(?i)^.*?(leptons?|leps?|\bl)\d*[_. ]?", "", branch)
    return FLAVOUR.fullmatch(ending) is not None


def like_met(names: Iterable[str]) -> list[str]:
    """The names that speak of measured missing momentum, whether or not they make a group."""
    groups = (Group(name, {}) for name in names)
    return [group.name for group in groups if group.section == "met" and not group.is_generated]


def other_versions(branch: str, names: Iterable[str]) -> list[str]:
    """The names that have this one's words in order, and a word of correction or variation too."""
    core = [word for word in _plain_words(branch) if word != "nosys"]
    if not core:
        return []
    corrected = (name for name in names if _CORRECTION.search(name))
    candidates = (name for name in corrected if not _NO_VERSION.search(name))
    return [name for name in candidates if _starts_with_and_holds(_plain_words(name), core)]


def weights(names: Iterable[str], *, beside_another: bool = False) -> list[str]:
    """The names that look like a whole event's weight.

    Beside another weight, a generator's does not count, since it is only a factor of that.
    """
    if beside_another:
        whole = (name for name in names if _WEIGHT.fullmatch(name))
        return [name for name in whole if not re.search("(?i)mc|gen", name)]
    return [name for name in names if _WEIGHT.fullmatch(name.split(".")[-1])]


def _words(name: str) -> list[str]:
    """The words of a name, whether they are joined by underscores or by capitals."""
    return re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)


def _plain_words(name: str) -> list[str]:
    """In lower case, and without those of correction or variation."""
    words = _words(name.replace("T1", "_"))
    return [word.lower() for word in words if not _CORRECTION.match(word)]


def _starts_with_and_holds(words: list[str], core: list[str]) -> bool:
    """Whether both start with the same word, and `words` has all of `core` in that order."""
    if not words or words[0] != core[0]:
        return False
    remaining = iter(words)  # each search goes on from where the last one stopped
    return all(word in remaining for word in core)


def _meaning(name: str) -> _Meaning | None:
    match = _MEMBER.fullmatch(name)
    if match:
        member = match["member"]
        return _Meaning(match["stem"], _MEMBER_KEYS.get(member, member.lower()))
    match = _MET_COMPONENT.fullmatch(name)
    if match:
        return _Meaning(match["stem"], f"p{match['axis'].lower()}")
    match = _BRANCH.fullmatch(name) or _RUN_TOGETHER.fullmatch(name)
    if match:
        key = next(key for key in _ENDINGS if match[key])
        return _Meaning(match["stem"] + (match["number"] or ""), key)
    return None
