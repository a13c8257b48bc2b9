"""The units that drivers use in place of SI, each with its factor to SI."""

import math
from collections.abc import Mapping

from scipy.constants import g

RATE_UNITS = {"°/s": math.pi / 180, "rpm": math.pi / 30, "turns/s": 2 * math.pi, "thousandths": 1e-3}
FORCE_UNITS = {"g": g, "mg": 1e-3 * g, "cm/s²": 0.01, "ft/s²": 0.3048}
FIELD_UNITS = {"gauss": 1e-4, "milligauss": 1e-7, "µT": 1e-6, "nT": 1e-9}


def nearest_unit(units: Mapping[str, float], ratio: float) -> tuple[str, float]:
    """The unit in which a length that is `ratio` times too long is likeliest, and the logarithm of what is left."""
    return min(((unit, abs(math.log(size * ratio))) for unit, size in units.items()), key=lambda pair: pair[1])
