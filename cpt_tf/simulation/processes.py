"""Pythia's own hard processes, and the settings that give them their masses."""

import numpy as np

TOP_MASS = 173.0
ZPRIME_MASS = 2000.0
MASSES = (f"6:m0 = {TOP_MASS}", "25:m0 = 125")
BEAMS = "Beams:eCM = 13000"
HIGGS_DECAYS = {
    "photons": ("25:onMode = off", "25:onIfMatch = 22 22"),
    "bb": ("25:onMode = off", "25:onIfMatch = 5 -5"),
}
# Pythia makes the boson with one parton, and the shower the other jets. So that it makes hard ones
# too, it may radiate up to the beams' energy.
WITH_HARD_JETS = ("PhaseSpace:pTHatMin = 30", "SpaceShower:pTmaxMatch = 2")
# These have no tops.
BACKGROUNDS = {
    "wjets": (
        "WeakBosonAndParton:qqbar2Wg = on",
        "WeakBosonAndParton:qg2Wq = on",
        "24:onMode = off",
        "24:onIfAny = 11 13",
        *WITH_HARD_JETS,
    ),
    "zjets": (
        "WeakBosonAndParton:qqbar2gmZg = on",
        "WeakBosonAndParton:qg2gmZq = on",
        "23:onMode = off",
        "23:onIfAny = 11 13",
        "23:mMin = 20",
        *WITH_HARD_JETS,
    ),
    "multijet": ("HardQCD:all = on", "PhaseSpace:pTHatMin = 100"),
}
PROCESSES = {
    "ttH": ("HiggsSM:gg2Httbar = on", "HiggsSM:qqbar2Httbar = on"),
    "ttbar": ("Top:gg2ttbar = on", "Top:qqbar2ttbar = on"),
    "zprime": (
        "NewGaugeBoson:ffbar2gmZZprime = on",
        "Zprime:gmZmode = 3",  # without the photon and the Z
        "32:onMode = off",
        "32:onIfAny = 6",
    ),
    "toponium": (
        "Top:gg2ttbar = on",
        "TopThreshold:model = 2",
        "TopThreshold:ggSingletFrac = 1",
        "TopThreshold:pseudoscalar = on",
    ),
    **BACKGROUNDS,
}
# Those that make a pair of tops and nothing else.
PAIRS = ("ttbar", "zprime", "toponium")
# Those whose tops Pythia would decay as if unpolarised, and whose spins are added here.
WITH_SPINS = ("ttbar", "zprime")
# Toponium's m(tt), in GeV from twice the top mass.
THRESHOLD = (-26.0, 4.0)
# A range of m(tt) is made of slices this wide in its logarithm.
SLICE = 0.05

Range = tuple[float, ...]  # one value, or two ends


def draw_masses(
    process: str, top_mass: Range | None, mass: Range | None, rng: np.random.Generator
) -> list[str]:
    """Settings for a top mass drawn evenly, and an m(tt) drawn evenly in its logarithm."""
    top = rng.uniform(top_mass[0], top_mass[-1]) if top_mass else TOP_MASS
    settings = [f"6:m0 = {top}"]
    if process == "toponium":
        low, high = THRESHOLD
        return [*settings, *_window(2 * top + low, 2 * top + high)]
    if mass is None or len(mass) == 1:
        return [*settings, f"32:m0 = {mass[0] if mass else ZPRIME_MASS}"]
    # Without a window, the parton densities would pull a heavy Z′ far below its pole.
    lightest, heaviest = mass
    log_low = np.log(max(lightest, 2 * top))
    log_high = np.log(heaviest)
    width = min(SLICE, log_high - log_low)
    start = rng.uniform(log_low, log_high - width)
    pole = f"32:m0 = {np.exp(start + width / 2)}"
    return [*settings, pole, *_window(np.exp(start), np.exp(start + width))]


def _window(low: float, high: float) -> list[str]:
    """Settings that keep m(tt) between two masses."""
    return [f"PhaseSpace:mHatMin = {low}", f"PhaseSpace:mHatMax = {high}"]
