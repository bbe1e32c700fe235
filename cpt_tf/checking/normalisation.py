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
    """In fb⁻¹ and pb. Without a luminosity, the simulation's total is that of the data."""

    luminosity: float | None
    cross_sections: Mapping[str, float]
    sums_of_weights: Mapping[str, float]

    def check(self, names: Collection[str]) -> None:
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
        scales = {}
        for name, sample in simulation.items():
            generated = self.sum_of_weights(name, sample)
            _require_weight(f"the simulation {name}", generated)
            scales[name] = FEMTOBARNS_PER_PICOBARN * self.cross_sections.get(name, 1) / generated
        observed = data.entries.weight.sum()
        expected = sum(scales[k] * sample.entries.weight.sum() for k, sample in simulation.items())
        _require_weight("the selected data", observed)
        _require_weight("the selected simulation", expected)
        luminosity = observed / expected if self.luminosity is None else self.luminosity
        return {name: float(luminosity * scale) for name, scale in scales.items()}


def _require_positive(what: str, number: object) -> None:
    if not (isinstance(number, Real) and 0 < float(number) < math.inf):
        raise InputError(f"{what} must be a number above 0, not {number!r}.")


def _require_weight(what: str, total: float) -> None:
    if not total > 0:
        raise InputError(
            f"The weights of {what} add up to {total:g}, so it cannot be normalised. Give more "
            "events, or see which branch `cpt-tf inspect` takes for the weight."
        )
