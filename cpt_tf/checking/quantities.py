"""What is compared, and what a disagreement in it may mean."""

from dataclasses import dataclass
from math import pi

from cpt_tf.events.columns import INPUT

JET_SCALE = "the jet energy scale or resolution"
JET_SPECTRUM = "the jet energy scale, the trigger, or the simulated pT spectrum"
DETECTOR = "a dead or noisy region of the detector, pile-up, or a cut on one side only"
BACKGROUND = "a missing or misnormalised background"
LESS_CERTAIN = f"the jet energy scale or resolution, the b-tagging, or {BACKGROUND}"
PHYSICS = f"the physics itself, or {BACKGROUND}; look at the inputs first"
PROBABILITY, ANGLE, COSINE = (0.0, 1.0), (-pi, pi), (-1.0, 1.0)


@dataclass(frozen=True)
class Quantity:
    """`span` is the range of its plot, which by default follows the samples."""

    label: str
    may_mean: str
    span: tuple[float, float] | None = None
    unit: str = ""
    is_count: bool = False


EVENTS = Quantity(
    "number of events",
    "the luminosity, a cross-section, an efficiency, a skimmed sample or a missing background",
)
INPUTS = {
    "jets": Quantity(
        "number of jets", "the simulated radiation, pile-up, or the jet energy scale", is_count=True
    ),
    "tagged_jets": Quantity(
        "number of b-tagged jets",
        f"the b-tagging efficiency or working point, or {BACKGROUND}",
        is_count=True,
    ),
    "large_jets": Quantity(
        "number of large jets", f"files that lack them, {JET_SPECTRUM}", is_count=True
    ),
    "electrons": Quantity(
        "number of electrons", "the electrons' efficiency or trigger, or fake ones", is_count=True
    ),
    "muons": Quantity("number of muons", "the muons' efficiency or trigger", is_count=True),
    "ht": Quantity("sum of the jets' pT", JET_SPECTRUM, unit="GeV"),
    "jet_pt": Quantity("leading jet's pT", JET_SPECTRUM, unit="GeV"),
    "jet_y": Quantity("leading jet's y", DETECTOR),
    "jet_phi": Quantity("leading jet's φ", DETECTOR, ANGLE),
    "jet_mass_over_pt": Quantity(
        "leading jet's mass / pT", "the jet mass scale, the jets' radius, pile-up or the shower"
    ),
    "lepton_pt": Quantity(
        "leading lepton's pT", "the trigger, the lepton momentum scale, or fake leptons", unit="GeV"
    ),
    "lepton_y": Quantity("leading lepton's y", "the leptons' efficiency, or fake leptons"),
    "lepton_charge": Quantity(
        "sum of the leptons' charges", "wrong charges, fake leptons or W + jets", is_count=True
    ),
    "dilepton_mass": Quantity(
        "mass of two leptons", "Z + jets, or the lepton momentum scale", unit="GeV"
    ),
    "met": Quantity(
        "missing momentum", f"its resolution, the jet energy scale, or {BACKGROUND}", unit="GeV"
    ),
    "met_phi": Quantity("missing momentum's φ", f"its φ modulation, or {DETECTOR}", ANGLE),
    "met_balance": Quantity(
        "Δφ(missing momentum, objects)",
        "the missing momentum's sign, its resolution or its soft term",
        (0.0, pi),
    ),
}
OUTPUTS = {
    "w_jets_mass": Quantity("mass of the W's jets", JET_SCALE, (40, 140), "GeV"),
    "top_jets_mass": Quantity(
        "mass of the top's jets", f"{JET_SCALE}, that of b jets, or the top mass", (110, 260), "GeV"
    ),
    "lepton_b_mass": Quantity(
        "mass of a lepton and its b jet", "the b jet energy scale, or the top mass", (0, 200), "GeV"
    ),
    "least_assignment_probability": Quantity(
        "least assignment probability", LESS_CERTAIN, PROBABILITY
    ),
    "greatest_assignment_probability": Quantity(
        "greatest assignment probability", LESS_CERTAIN, PROBABILITY
    ),
    "leptonic_probability": Quantity(
        "mean leptonic probability", f"the leptons' efficiency, or {BACKGROUND}", PROBABILITY
    ),
    "sign_probability": Quantity("mean sign probability", LESS_CERTAIN),
    "signal_probability": Quantity("signal probability", BACKGROUND, PROBABILITY),
    "pt_sigma": Quantity("mean σ(pT)/pT", LESS_CERTAIN),
    "y_sigma": Quantity("mean σ(y)", LESS_CERTAIN),
    "phi_sigma": Quantity("mean σ(φ)", LESS_CERTAIN),
    "ttbar_mass_sigma": Quantity("σ of m(tt)", LESS_CERTAIN, unit="GeV"),
    "top_pt": Quantity("mean top pT", f"the jet energy scale, {PHYSICS}", unit="GeV"),
    "ttbar_mass": Quantity("m(tt)", f"the jet energy scale, {PHYSICS}", unit="GeV"),
    "ttbar_pt": Quantity("pT(tt)", "the simulated radiation, or the missing momentum", unit="GeV"),
    "delta_abs_y": Quantity("Δ|y|", PHYSICS),
    "cos_phi": Quantity("cos φ", f"the spin correlations, or {BACKGROUND}", COSINE),
}


def quantity(name: str) -> Quantity:
    """Also of those whose names come from the model: its further inputs, classes and resonances."""
    if name in INPUTS or name in OUTPUTS:
        return (INPUTS | OUTPUTS)[name]
    if is_input(name):
        label = f"mean {name.removeprefix(INPUT)}"
        return Quantity(label, "that input's calibration, or its definition on the two sides")
    if name.startswith("class_probability_"):
        return Quantity(name, PHYSICS, PROBABILITY)
    return Quantity(name, f"{JET_SCALE}, or {BACKGROUND}", unit="GeV")


def is_input(name: str) -> bool:
    return name in INPUTS or name.startswith(INPUT)
