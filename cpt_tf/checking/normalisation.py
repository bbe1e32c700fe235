"""By how much each simulated sample's weights are multiplied."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from numbers import Real

from cpt_tf.evaluation.samples import Sample
from cpt_tf.support.errors import InputError, suggest

FEMTOBARNS_PER_PICOBARN = 1000


@dataclass(frozen=True)
class Normalisation:
    """How to normalise the simulation to the data.

    A sample's weights are multiplied by luminosity × cross-section / sum of weights.

    Attributes:
        luminosity: in fb⁻¹. Without one, the simulation's total is made that of the data.
        cross_sections: in pb, by the name of the sample.
        sums_of_weights: before a skim. A sample that is not named has that of its files.
    """

    luminosity: float | None
    cross_sections: Mapping[str, float]
    sums_of_weights: Mapping[str, float]

    def check(self, names: Collection[str]) -> None:
        """Refuse numbers that do not fit the simulated samples with these names."""
        if self.luminosity is not None:
            _require_positive("--luminosity", self.luminosity)
        given = {"--cross-section": self.cross_sections, "--sum-of-weights": self.sums_of_weights}
        for option, numbers in given.items():
            if not isinstance(numbers, Mapping):
                raise InputError(f"{option} takes a number by name, as in {{'ttbar': 833.9}}.")
            for name, number in numbers.items():
                if name not in names:
                    hint = suggest(str(name), names)
                    raise InputError(f"{option}: there is no simulated sample '{name}'. {hint}")
                _require_positive(f"{option} of {name}", number)
        if self.luminosity is None and len(names) == 1:
            return
        purpose = "mix it with the others" if self.luminosity is None else "use the luminosity"
        for name in names:
            if name not in self.cross_sections:
                raise InputError(
                    f"The simulation {name} has no cross-section, which is needed to {purpose}. "
                    "Give it in pb, as in --cross-section NAME=833.9."
                )

    def sum_of_weights(self, name: str, sample: Sample) -> float:
        return float(self.sums_of_weights.get(name, sample.weight_read))

    def scales(self, data: Sample, simulation: Mapping[str, Sample]) -> dict[str, float]:
        """The factor on each simulated sample's weights."""
        per_luminosity = {}
        expected_per_luminosity = 0.0
        for name, sample in simulation.items():
            generated = self.sum_of_weights(name, sample)
            _require_weight(f"the simulation {name}", generated)
            # A sample without a cross-section is the only one, and any number would do for it.
            cross_section = FEMTOBARNS_PER_PICOBARN * self.cross_sections.get(name, 1)
            per_luminosity[name] = cross_section / generated
            expected_per_luminosity += per_luminosity[name] * sample.entries.weight.sum()
        observed = data.entries.weight.sum()
        _require_weight("the selected data", observed)
        _require_weight("the selected simulation", expected_per_luminosity)
        luminosity = self.luminosity
        if luminosity is None:
            luminosity = observed / expected_per_luminosity
        return {name: float(luminosity * scale) for name, scale in per_luminosity.items()}


def _require_positive(what: str, number: object) -> None:
    if not (isinstance(number, Real) and 0 < float(number) < math.inf):
        raise InputError(f"{what} must be a number above 0, not {number!r}.")


def _require_weight(what: str, total: float) -> None:
    if not total > 0:
        raise InputError(
            f"The weights of {what} add up to {total:g}, so it cannot be normalised. Give more "
            "events, or see which branch `cpt-tf inspect` takes for the weight."
        )
