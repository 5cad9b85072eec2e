"""What runs at the samples would give, beside what was observed."""

from dataclasses import replace

import numpy as np
import pandas as pd

from farm.common.rows import Floats
from farm.core.history import History
from farm.strategies.calibrate._matching import Matched, values_at
from farm.strategies.calibrate._summaries import steadiest
from farm.strategies.calibrate._waves import Waves

_DRAWS, _NEIGHBOURS, _MOST_STEPS = 500, 25, 200


def fitted(waves: Waves, history: History, points: Floats, confidence: float) -> pd.DataFrame:
    """Each draw is a real run near a sample, moved by the metamodel's change from there to it."""
    wave, rng = waves.waves[-1], np.random.default_rng(0)
    x, smoother = waves.axes(points[:_DRAWS]), wave.likelihood.smoother
    near = wave.nearest(x, max(_NEIGHBOURS, len(wave.runs) // 3))
    near = near[np.arange(len(x)), rng.integers(near.shape[1], size=len(x))]
    at, frames = smoother.place(wave.basis(x)), []
    for output in wave.outputs:
        scale = steadiest(output, smoother)
        whole = _every_step(output, waves, history)
        values = scale(whole.runs)
        fit = smoother.fit(values)
        draws = scale.back(fit.predict(at) + (values - fit.predict(smoother.own))[near])
        draws = whole.with_error(draws.clip(0) if whole.runs.min() >= 0 else draws)
        shares = [0.5, (1 - confidence) / 2, (1 + confidence) / 2]
        columns = {"output": output.name, "step": whole.at, "part": whole.part}
        ends = dict(zip(("median", "low", "high"), np.quantile(draws, shares, axis=0), strict=True))
        frame = pd.DataFrame({**columns, "observed": whole.observed, **ends})
        frames.append(frame.astype({"step": object, "part": object}))
    return pd.concat(frames, ignore_index=True)


def _every_step(output: Matched, waves: Waves, history: History) -> Matched:
    """A plain series at the model's steps too, as far as all the last wave's runs have them."""
    at, clock = output.at, output.clock
    if at is None or clock is None or at.dtype.kind == "U":
        return output
    if len((curves := history.series[output.name]).grid.shape) > 1:
        return output
    steps = np.union1d(at, clock[:: -(-len(clock) // _MOST_STEPS)])
    rows, first = waves.rows[waves.waves[-1].runs], np.zeros(len(steps), dtype=np.int64)
    runs = values_at(curves, rows, steps, first[:1], clock)[..., 0]
    observed = np.full(len(steps), np.nan)
    observed[steps.searchsorted(at)] = output.observed
    kept = np.isfinite(runs).all(axis=0)
    return replace(
        output, observed=observed[kept], runs=runs[:, kept], at=steps[kept], part=first[kept]
    )
