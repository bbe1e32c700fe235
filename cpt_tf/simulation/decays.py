"""Have Pythia decay a pair of tops again, until the channel and the spins are as asked.

The hard process stays, so its spectra are Pythia's own.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from cpt_tf.events.pdg import GLUON, LIGHT_LEPTONS, LIGHT_QUARKS, TAU, TOP, W
from cpt_tf.simulation.spin import (
    MAX_WEIGHT,
    MAX_ZPRIME_WEIGHT,
    Couplings,
    Momentum,
    decay_weight,
    zprime_weight,
)
from cpt_tf.support.errors import require

if TYPE_CHECKING:
    from pythia8mc import Event, Particle, Settings, UserHooks

# How many of the two W bosons give an electron or a muon. None gives a tau.
CHANNELS = {"dilepton": 2, "lepton-jets": 1, "all-hadronic": 0}
# Where Pythia's record of the hard process has the parton that comes in along z, and the first
# outgoing particle.
INCOMING = 3
OUTGOING = 5


def open_channels(channel: str) -> list[str]:
    """Settings that spare Pythia hopeless tries. They act on every W, not only on the tops'."""
    leptons = CHANNELS[channel]
    allowed: list[int] = []
    if leptons > 0:
        allowed += LIGHT_LEPTONS
    if leptons < 2:
        allowed += LIGHT_QUARKS
    return ["24:onMode = off", f"24:onIfAny = {' '.join(map(str, allowed))}"]


def decay_hook(channel: str | None, spins_of: str | None, rng: np.random.Generator) -> UserHooks:
    """A hook that vetoes the tops' decays. Its user must keep it for as long as Pythia runs.

    Args:
        channel: one of `CHANNELS`, or None for any decay.
        spins_of: `ttbar` or `zprime`, or None for unpolarised tops. For a Z′, set the hook's
            `settings` to Pythia's, which hold the couplings.
    """

    class Hook(require("pythia8mc", "simulate").UserHooks):  # type: ignore[misc]
        settings: Settings | None = None

        def canVetoResonanceDecays(self) -> bool:
            return True

        def doVetoResonanceDecays(self, process: Event) -> bool:
            tops = _first_two_tops(process)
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
                chance = _qcd_chance(tops, downs, incoming)
            return bool(rng.random() > chance)

    return Hook()


def _qcd_chance(tops: list[Particle], downs: list[Particle], incoming: int) -> float:
    """The probability with which these decays are kept. `incoming` is a parton's PDG code."""
    weight = decay_weight(_momenta(tops), _momenta(downs), from_gluons=incoming == GLUON)
    return weight / MAX_WEIGHT


def _zprime_chance(
    tops: list[Particle], downs: list[Particle], incoming: int, settings: Settings
) -> float:
    if tops[0].id() < 0:  # the top must come before the antitop
        tops = tops[::-1]
        downs = downs[::-1]
    weight = zprime_weight(
        _momenta(tops),
        _momenta(downs),
        top=_couplings(settings, TOP),
        quark=_couplings(settings, abs(incoming)),
        quark_side=1 if incoming > 0 else -1,
    )
    return weight / MAX_ZPRIME_WEIGHT


def _couplings(settings: Settings, quark: int) -> Couplings:
    """With universality, Pythia gives each generation the couplings of the first."""
    letters = "dududu" if settings.flag("Zprime:universality") else "duscbt"
    letter = letters[quark - 1]  # PDG codes count from 1
    return Couplings(settings.parm(f"Zprime:v{letter}"), settings.parm(f"Zprime:a{letter}"))


def _momenta(particles: list[Particle]) -> list[Momentum]:
    return [(p.px(), p.py(), p.pz(), p.e()) for p in particles]


def _first_two_tops(process: Event) -> list[Particle]:
    tops = []
    for index in range(OUTGOING, process.size()):
        particle = process[index]
        if particle.idAbs() == TOP:
            tops.append(particle)
        if len(tops) == 2:
            break
    return tops


def _down_fermion(process: Event, top: Particle) -> Particle | None:
    """The charged lepton or down-type quark of the top's W, or None if it has another decay."""
    for index in top.daughterList():
        if process[index].idAbs() == W:
            for child in process[index].daughterList():
                if process[child].idAbs() % 2 == 1:  # those fermions have the odd codes
                    return process[child]
            return None
    return None


def _is_channel(downs: list[Particle], channel: str) -> bool:
    species = [down.idAbs() for down in downs]
    leptons = sum(code in LIGHT_LEPTONS for code in species)
    return TAU not in species and leptons == CHANNELS[channel]
