"""What a fit has learnt, in the user's units."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from farm.common.rows import Floats
from farm.metamodels._columns import Encoding
from farm.metamodels.kriging._ensemble import Constant, Ensemble
from farm.metamodels.kriging._process import POWER, WARP, per_factor

_TRANSFORMS = {
    (False, False): "none",
    (True, False): "log",
    (False, True): "reflected log",
    (True, True): "logit",
}


@dataclass
class Description:
    """See `Kriging`'s attributes."""

    length_scales: Floats
    warps: Floats
    noise_model: str
    kernel: str = "none"
    trend: str = "constant"
    weights: dict[tuple[str, str], float] = field(default_factory=dict)
    variance: float = 0.0
    power: float | None = None
    transform: str = "none"
    asymptotes: tuple[float, float] = (-np.inf, np.inf)
    piled: tuple[bool, ...] = (False, False)


def describe(model: Ensemble | Constant, encoding: Encoding, record: dict[str, Any]) -> Description:
    width = len(encoding.low)
    found = Description(np.full(width, np.inf), np.zeros(width), "none")
    if isinstance(model, Constant):
        found.noise_model = "constant" if model.unseen else "none"
        return found
    learnt, settings = model.learnt, record["settings"]
    only_known = learnt.noise.kind == "none" and not model.sample.exact
    found.noise_model = "known" if only_known else learnt.noise.kind
    if len(learnt.noise.steps):
        found.piled = tuple(bool(step > 0) for step in learnt.noise.steps)
    for process, weight in zip(learnt.processes, learnt.weights, strict=True):
        if weight:
            trend = settings["basis"] if process.trend == "plain" else process.trend
            found.weights[process.kernel, trend] = weight
    found.kernel, found.trend = next(iter(found.weights))
    lead, origin, scale = learnt.processes[0], record["origin"], record["scale"]
    if encoding.used:
        spans = np.subtract(encoding.high, encoding.low)[encoding.used]
        found.length_scales[encoding.used] = spans / lead.relevance
        found.warps[encoding.used] = per_factor(lead.vector)[WARP]
    if lead.kernel == "power_exponential":
        found.power = float(lead.vector[POWER])
    found.variance = lead.variance * (scale * lead.span.width) ** 2
    # An asymptote more than a span away changes the slope by less than half: not worth a name.
    floor, ceiling = lead.link.lower > 1 or settings["transform"] == "log", lead.link.upper > 1
    found.transform = _TRANSFORMS[floor, ceiling]
    low, high = (origin + scale * each for each in lead.link.asymptotes)
    found.asymptotes = (low if floor else -np.inf, high if ceiling else np.inf)
    return found
