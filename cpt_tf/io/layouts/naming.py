"""What a file's branches look like, going by their names alone."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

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
_MET_COMPONENT = re.compile(r"(?i)(.*?(?:met|miss(?:ing)?(?:_?et)?))[_. ]?e?([xy])")
# The members of ROOT's four-vectors.
_MEMBER = re.compile(r"(.+?)\.(?:fP\.|fCoordinates\.)?f(Pt|Eta|Phi|X|Y|Z|M|E|T)")
_MEMBERS = {"X": "px", "Y": "py", "Z": "pz", "M": "mass", "E": "energy", "T": "energy"}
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
    """Branches that share a name and make a momentum, by the layout keys that they could give."""

    name: str
    branches: dict[str, str]

    @property
    def section(self) -> str | None:
        """The part of a layout that it belongs in, if any. `leptons` are of either flavour."""
        if self._has_word(_OTHER_OBJECTS):
            return None
        if re.search(_LARGE_JETS, self.name):
            return "large_jets"
        return next((section for section, word in _SECTIONS.items() if self._has_word(word)), None)

    @property
    def is_generated(self) -> bool:
        return self._has_word(_GENERATED)

    @property
    def names_a_daughter(self) -> bool:
        """As gen_top.b does, or b_from_top."""
        return self._has_word(_DAUGHTERS)

    @property
    def first_branch(self) -> str:
        return self.branches.get("pt") or self.branches["px"]

    @property
    def words(self) -> list[str]:
        return _words(re.sub(_NO_MEANING, "_", self.name))

    def _has_word(self, pattern: str) -> bool:
        return any(re.fullmatch(pattern, word, re.IGNORECASE) for word in self.words)


def find_groups(names: Sequence[str]) -> list[Group]:
    counters = {start + name for name in names for start in ("n", "n_")}
    groups: dict[str, dict[str, str]] = {}
    for name in names:
        if name not in counters and (meaning := _meaning(name)):
            groups.setdefault(meaning[0], {}).setdefault(meaning[1], name)
    spelt = {name.lower(): name for name in names}
    for stem, keys in groups.items():
        if stem.lower().endswith("met") and stem.lower() in spelt:  # as in MET and met_phi
            keys.setdefault("pt", stem if stem in names else spelt[stem.lower()])
    return [
        Group(name, keys)
        for name, keys in groups.items()
        if any(set(keys) >= needed for needed in ({"pt", "phi"}, {"pt", "sin_phi"}, {"px", "py"}))
    ]


def unread_groups(
    names: Sequence[str], used: set[str], ignored: Iterable[str], has_met: bool
) -> list[Group]:
    """Those of which no branch is used. A jet's members, such as its TrimmedP4, are none.

    Those `ignored` are the format's other versions of what is read.
    """
    groups = {group.name: group for group in find_groups(names)}
    found = []
    for name, group in groups.items():
        is_spare = any(fnmatchcase(name, pattern) for pattern in ignored)
        is_spare &= has_met or group.section != "met"
        is_member = name.rpartition(".")[0] in groups
        if not (is_spare or is_member) and used.isdisjoint(group.branches.values()):
            found.append(group)
    return found


def section_of(branch: str) -> str | None:
    """That of the group in which a branch would be."""
    meaning = _meaning(branch)
    return Group(meaning[0] if meaning else branch, {}).section


def ends_in_flavour(branch: str) -> bool:
    return (
        FLAVOUR.fullmatch(re.sub(r"(?i)^.*?(leptons?|leps?|\bl)\d*[_. ]?", "", branch)) is not None
    )


def like_met(names: Iterable[str]) -> list[str]:
    """The names that speak of measured missing momentum, whether or not they make a group."""
    groups = (Group(name, {}) for name in names)
    return [group.name for group in groups if group.section == "met" and not group.is_generated]


def other_versions(branch: str, names: Iterable[str]) -> list[str]:
    """The names that have this one's words, and a word of correction or variation too."""
    core = [word for word in _plain_words(branch) if word != "nosys"]
    found = []
    for name in names:
        if core and _CORRECTION.search(name) and not _NO_VERSION.search(name):
            words = _plain_words(name)
            rest = iter(words)
            if words[:1] == core[:1] and all(word in rest for word in core):
                found.append(name)
    return found


def weights(names: Iterable[str], beside_another: bool = False) -> list[str]:
    """Those that look like a whole event's weight. Beside another, a generator's is only a part."""
    if beside_another:
        return [n for n in names if _WEIGHT.fullmatch(n) and not re.search("(?i)mc|gen", n)]
    return [name for name in names if _WEIGHT.fullmatch(name.rpartition(".")[2])]


def _words(name: str) -> list[str]:
    return re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)


def _plain_words(name: str) -> list[str]:
    return [word.lower() for word in _words(name.replace("T1", "_")) if not _CORRECTION.match(word)]


def _meaning(name: str) -> tuple[str, str] | None:
    """The group and the key that a branch could have."""
    if member := _MEMBER.fullmatch(name):
        return member[1], _MEMBERS.get(member[2], member[2].lower())
    if component := _MET_COMPONENT.fullmatch(name):
        return component[1], f"p{component[2].lower()}"
    if found := _BRANCH.fullmatch(name) or _RUN_TOGETHER.fullmatch(name):
        return found["stem"] + (found["number"] or ""), next(key for key in _ENDINGS if found[key])
    return None
