"""Have Pythia decay a pair of tops again, until the channel and the spins are as asked.

The hard process stays, so its spectra are Pythia's own.
"""

from typing import Any

import numpy as np

from cpt_tf.events.kinds import TAU
from cpt_tf.simulation.record import TOP
from cpt_tf.simulation.spin import (
    MAX_WEIGHT,
    MAX_ZPRIME_WEIGHT,
    Couplings,
    Momentum,
    decay_weight,
    zprime_weight,
)
from cpt_tf.support.errors import require

# How many of the two W bosons give an electron or a muon. None gives a tau.
CHANNELS = {"dilepton": 2, "lepton-jets": 1, "all-hadronic": 0}
LEPTONS, QUARKS = (11, 13), (1, 2, 3, 4, 5)
GLUON = 21
# Where Pythia's record of the hard process has an incoming parton, and the first outgoing one.
INCOMING, OUTGOING = 3, 5


def open_channels(channel: str) -> list[str]:
    """Settings that spare Pythia hopeless tries. They act on every W, not only on the tops'."""
    leptons = CHANNELS[channel]
    allowed = (*(LEPTONS if leptons > 0 else ()), *(QUARKS if leptons < 2 else ()))
    return ["24:onMode = off", f"24:onIfAny = {' '.join(map(str, allowed))}"]


def decay_hook(channel: str | None, spins_of: str | None, rng: np.random.Generator) -> Any:
    """Pythia's `UserHooks`. Its user must keep it for as long as Pythia runs.

    `spins_of` is `ttbar` or `zprime`, or None for unpolarised tops. For a Z′, set the hook's
    `settings` to Pythia's, which hold the couplings.
    """

    class Hook(require("pythia8mc", "simulate").UserHooks):  # type: ignore[misc]
        settings: Any = None

        def canVetoResonanceDecays(self) -> bool:
            return True

        def doVetoResonanceDecays(self, process: Any) -> bool:
            outgoing = (process[index] for index in range(OUTGOING, process.size()))
            tops = _first_two_tops(outgoing)
            downs = [_down_fermion(process, top) for top in tops]
            if len(tops) != 2 or None in downs:
                return False
            if channel is not None and not _is_channel(downs, channel):
                return True
            if spins_of is None:
                return False
            incoming = process[INCOMING].id()
            if spins_of == "zprime":
                chance = _zprime_chance(tops, downs, incoming, self.settings)
            else:
                weight = decay_weight(_momenta(tops), _momenta(downs), incoming == GLUON)
                chance = weight / MAX_WEIGHT
            return bool(rng.random() > chance)

    return Hook()


def _zprime_chance(tops: list[Any], downs: list[Any], incoming: int, settings: Any) -> float:
    if tops[0].id() < 0:
        tops, downs = tops[::-1], downs[::-1]
    weight = zprime_weight(
        _momenta(tops),
        _momenta(downs),
        top=_couplings(settings, TOP),
        quark=_couplings(settings, abs(incoming)),
        quark_side=1 if incoming > 0 else -1,
    )
    return weight / MAX_ZPRIME_WEIGHT


def _couplings(settings: Any, quark: int) -> Couplings:
    """With universality, Pythia gives each generation the couplings of the first."""
    names = "dududu" if settings.flag("Zprime:universality") else "duscbt"
    name = names[quark - 1]
    return Couplings(settings.parm(f"Zprime:v{name}"), settings.parm(f"Zprime:a{name}"))


def _momenta(particles: list[Any]) -> list[Momentum]:
    return [(p.px(), p.py(), p.pz(), p.e()) for p in particles]


def _first_two_tops(particles: Any) -> list[Any]:
    tops = []
    for particle in particles:
        if particle.idAbs() == TOP:
            tops.append(particle)
        if len(tops) == 2:
            break
    return tops


def _down_fermion(process: Any, top: Any) -> Any:
    """The charged lepton or down-type quark of the top's W, or None if it has another decay."""
    for place in top.daughterList():
        if process[place].idAbs() == 24:
            fermions = (process[child] for child in process[place].daughterList())
            return next((fermion for fermion in fermions if fermion.idAbs() % 2), None)
    return None


def _is_channel(downs: list[Any], channel: str) -> bool:
    species = [down.idAbs() for down in downs]
    return TAU not in species and sum(code in LEPTONS for code in species) == CHANNELS[channel]
