"""What is compared, and what a disagreement in it may mean."""

from dataclasses import dataclass
from math import pi

from cpt_tf.events.columns import INPUT

# Causes that several quantities share.
JET_SCALE = "the jet energy scale or resolution"
JET_SPECTRUM = "the jet energy scale, the trigger, or the simulated pT spectrum"
DETECTOR = "a dead or noisy region of the detector, pile-up, or a cut on one side only"
BACKGROUND = "a missing or misnormalised background"
LESS_CERTAIN = f"the jet energy scale or resolution, the b-tagging, or {BACKGROUND}"
PHYSICS = f"the physics itself, or {BACKGROUND}; look at the inputs first"
CHARGE_DEFINITION = "another scale or pT weighting of the jet charge on one side, or the tracking"
UNKNOWN = "files that lack that branch, or more jets beyond the tracker on one side"

ZERO_TO_ONE = (0.0, 1.0)
ANGLE = (-pi, pi)
COSINE = (-1.0, 1.0)


@dataclass(frozen=True)
class Quantity:
    """A number of each event that is compared between data and simulation.

    Attributes:
        may_mean: the likely causes of a disagreement, to follow "Possible causes: ".
        span: the range of its histogram. By default that follows the samples.
        is_count: it is a whole number, and gets a bin for each.
    """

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
    "jet_phi": Quantity("leading jet's φ", DETECTOR, span=ANGLE),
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
    "met_phi": Quantity("missing momentum's φ", f"its φ modulation, or {DETECTOR}", span=ANGLE),
    "met_balance": Quantity(
        "Δφ(missing momentum, objects)",
        "the missing momentum's sign, its resolution or its soft term",
        span=(0.0, pi),
    ),
    # For a model that has learnt the jets' scores and charge.
    "charm_score": Quantity(
        "jets' mean charm score",
        "another tagger or score on one side, its calibration, or the share of heavy flavour",
        span=ZERO_TO_ONE,
    ),
    "quark_score": Quantity(
        "jets' mean quark score",
        "another tagger or score on one side, its calibration, or the simulated shower",
        span=ZERO_TO_ONE,
    ),
    "jet_charge": Quantity("jets' mean charge", CHARGE_DEFINITION),
    "abs_jet_charge": Quantity("jets' mean |charge|", CHARGE_DEFINITION),
    "jet_charge_times_lepton_charge": Quantity(
        "jets' summed charge × lepton's", f"a reversed sign, {CHARGE_DEFINITION}"
    ),
    "charm_score_known": Quantity("share of jets with a charm score", UNKNOWN, span=ZERO_TO_ONE),
    "quark_score_known": Quantity("share of jets with a quark score", UNKNOWN, span=ZERO_TO_ONE),
    "jet_charge_known": Quantity("share of jets with a charge", UNKNOWN, span=ZERO_TO_ONE),
}
OUTPUTS = {
    "w_jets_mass": Quantity("mass of the W's jets", JET_SCALE, span=(40, 140), unit="GeV"),
    "top_jets_mass": Quantity(
        "mass of the top's jets",
        f"{JET_SCALE}, that of b jets, or the top mass",
        span=(110, 260),
        unit="GeV",
    ),
    "lepton_b_mass": Quantity(
        "mass of a lepton and its b jet",
        "the b jet energy scale, or the top mass",
        span=(0, 200),
        unit="GeV",
    ),
    "least_assignment_probability": Quantity(
        "lowest assignment probability", LESS_CERTAIN, span=ZERO_TO_ONE
    ),
    "greatest_assignment_probability": Quantity(
        "highest assignment probability", LESS_CERTAIN, span=ZERO_TO_ONE
    ),
    "leptonic_probability": Quantity(
        "mean leptonic probability", f"the leptons' efficiency, or {BACKGROUND}", span=ZERO_TO_ONE
    ),
    "sign_probability": Quantity("mean sign probability", LESS_CERTAIN),
    "signal_probability": Quantity("signal probability", BACKGROUND, span=ZERO_TO_ONE),
    "pt_sigma": Quantity("mean σ(pT)/pT", LESS_CERTAIN),
    "y_sigma": Quantity("mean σ(y)", LESS_CERTAIN),
    "phi_sigma": Quantity("mean σ(φ)", LESS_CERTAIN),
    "ttbar_mass_sigma": Quantity("σ of m(tt)", LESS_CERTAIN, unit="GeV"),
    "top_pt": Quantity("mean top pT", f"the jet energy scale, {PHYSICS}", unit="GeV"),
    "ttbar_mass": Quantity("m(tt)", f"the jet energy scale, {PHYSICS}", unit="GeV"),
    "ttbar_pt": Quantity("pT(tt)", "the simulated radiation, or the missing momentum", unit="GeV"),
    "delta_abs_y": Quantity("Δ|y|", PHYSICS),
    "cos_phi": Quantity("cos φ", f"the spin correlations, or {BACKGROUND}", span=COSINE),
}


def quantity_named(name: str) -> Quantity:
    """A quantity of the tables above, or one that the model names: an input, a class or a mass."""
    if name in INPUTS:
        return INPUTS[name]
    if name in OUTPUTS:
        return OUTPUTS[name]
    if name.startswith(INPUT):
        label = f"mean {name.removeprefix(INPUT)}"
        return Quantity(label, "that input's calibration, or its definition on the two sides")
    if name.startswith("class_probability_"):
        return Quantity(name, PHYSICS, span=ZERO_TO_ONE)
    # What remains is the mass of a resonance's objects.
    return Quantity(name, f"{JET_SCALE}, or {BACKGROUND}", unit="GeV")


def is_input(name: str) -> bool:
    """Whether a quantity comes from the objects alone, and not from the predictions."""
    return name in INPUTS or name.startswith(INPUT)
