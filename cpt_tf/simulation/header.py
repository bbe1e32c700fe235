"""What the header of a Les Houches file asks of Pythia: its particles, and its matching."""

import re
from dataclasses import dataclass

# Pythia's manual, "aMC@NLO Matching". The last three choose one of its global recoil schemes.
MC_AT_NLO = (
    "SpaceShower:pTmaxMatch = 1",
    "SpaceShower:pTmaxFudge = 1",
    "TimeShower:pTmaxMatch = 1",
    "TimeShower:pTmaxFudge = 1",
    "SpaceShower:MEcorrections = off",
    "TimeShower:MEcorrections = off",
    "TimeShower:weightGluonToQuark = 1",
    "TimeShower:globalRecoil = on",
    "TimeShower:globalRecoilMode = 1",
    "TimeShower:nMaxGlobalBranch = 1",
    "TimeShower:limitPTmaxGlobal = on",
)
# Its "POWHEG Matching": the simple scheme, in which the shower starts at the event's scale.
POWHEG = ("SpaceShower:pTmaxMatch = 1", "TimeShower:pTmaxMatch = 1")
# By the run card's `ickkw`.
MERGING_SCHEMES = {1: "MLM", 2: "CKKW", 3: "FxFx", 4: "UNLOPS"}
SHOWER_ELSEWHERE = "For that, shower the file with your own program, and give its HepMC output."
# MadGraph sets the width of an external top or boson to zero, which Pythia would take as stable.
NO_WIDTH = re.compile(r"(?im)^[ \t]*DECAY[ \t]+(6|2[345])[ \t]+0*\.?0*(e[-+]?\d+)?[ \t]*(#.*)?\n")
# A decay table of the Higgs boson that lists at least one channel.
HIGGS_CHANNELS = re.compile(r"(?im)^[ \t]*DECAY[ \t]+25\s.*\n(\s*#.*\n)*\s*[\d.]")


@dataclass(frozen=True)
class Header:
    """What matters in a header.

    Attributes:
        slha: masses, new particles and decay tables.
        settings: Pythia's, for a shower that matches the events.
        doubts: warnings of what the file needs, and is not done.
    """

    slha: str = ""
    settings: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    @classmethod
    def parse(cls, text: str) -> "Header":
        settings: tuple[str, ...] = ()
        doubts = []
        # Only the run card of a next-to-leading-order run names a shower.
        shower = _card_value(text, "parton_shower")
        if shower:
            settings = MC_AT_NLO
            if shower.upper() != "PYTHIA8":
                doubts.append(
                    f"Its MC@NLO subtraction is for the shower {shower}, and does not match "
                    "Pythia 8's. Generate it with parton_shower = PYTHIA8."
                )
        elif re.search(r"(?i)powheg[-_ .]?(box|input)", text):
            settings = POWHEG
            doubts.append(
                "It is from POWHEG. The shower starts at each event's scale, but the vetoed "
                f"shower that Pythia's manual recommends is not done. {SHOWER_ELSEWHERE}"
            )
        scheme = _merging_scheme(text)
        if scheme:
            doubts.append(
                f"It is meant for {scheme} merging, which is not done, so extra jets are counted "
                f"twice. {SHOWER_ELSEWHERE}"
            )
        return cls(_slha(text), settings, tuple(doubts))

    @property
    def decays_higgs(self) -> bool:
        return bool(HIGGS_CHANNELS.search(self.slha))


def _slha(text: str) -> str:
    """The contents of the <slha> block, without the widths that are zero."""
    block = re.search(r"(?is)<slha[^>]*>(.*?)</slha>", text)
    if block is None:
        return ""
    contents = re.sub(r"<!\[CDATA\[|]]>", "", block[1])
    return NO_WIDTH.sub("", contents.strip() + "\n")


def _merging_scheme(text: str) -> str | None:
    if max(_card_number(text, "ktdurham"), _card_number(text, "ptlund")) > 0:
        return "CKKW-L"
    # Without MadGraph's own matching, its cut on jets is there for a merging in the shower.
    unmatched = "CKKW-L" if _card_number(text, "xqcut") > 0 else None
    return MERGING_SCHEMES.get(int(_card_number(text, "ickkw")), unmatched)


def _card_value(text: str, name: str) -> str | None:
    """MadGraph's run card has lines of `value = name`."""
    line = re.search(rf"(?im)^[ \t]*([^\s#=]+)[ \t]*=[ \t]*{name}\b", text)
    return line[1].strip("'\"") if line else None


def _card_number(text: str, name: str) -> float:
    """0 if it is missing or no number. Fortran may write an exponent with a d."""
    try:
        return float((_card_value(text, name) or "0").lower().replace("d", "e"))
    except ValueError:
        return 0.0
