"""New runs that put a suggested policy to the test."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from farm._siblings import designs
from farm.analysis._comparison import Differences, family
from farm.analysis._crossing import Crossing, roles
from farm.analysis._data import Data, Source, decoded
from farm.analysis._robust import RobustPolicy, encode_policies
from farm.common.answer import Answer
from farm.common.rows import distinct_rows, occurrence, run_keys
from farm.common.settings import Count, Number, checked
from farm.common.text import percent
from farm.errors import InputError, users_input
from farm.stats.student import risk

_LABELS = ["policy", "draw", "replicate"]


def confirmation_runs(
    result: Source,
    policies: RobustPolicy | Mapping[str, Mapping[str, Any]],
    *,
    points: int = 100,
    replicates: int = 1,
) -> pd.DataFrame:
    """A table of new runs for `farm.Fixed`: each policy at the same `points` fresh noise points.

    `policies` maps names to decision factors, the one to confirm first. A `RobustPolicy` gives
    its suggestion and the best policy tried. Run the table on the same store, then call `confirm`.

    `Fixed` counts the runs that a point already has, so the table lists those too, as draw −1.
    """
    if isinstance(policies, RobustPolicy):
        data = Data(result, policies.table.attrs["output"])
        policies = {"suggested": policies.suggested, "best tried": policies.best_tried}
    else:
        data = Data(result, None)
    named = isinstance(policies, Mapping) and len(policies) > 0
    if not named or not all(isinstance(each, Mapping) for each in policies.values()):
        raise InputError('policies needs a name for each, as in {"lean": {"machines": 3}}.')
    region, history, noise = data.region, data.history, roles(data.region)[1]
    size = checked("points", points, Count)
    rng = np.random.default_rng([history.seed, len(history.finished.point), 1])
    drawn = region.part(noise).scale(designs.lhs(size, len(noise), rng=rng))
    settings: dict[bytes, tuple[str, Any]] = {}
    for name, policy in policies.items():
        with users_input(f'policy "{name}"'):
            rows = np.repeat(encode_policies(data, policy)[:1], size, axis=0)
        rows[:, noise] = drawn
        if not region.feasible(rows).any():
            raise InputError(f'The policy "{name}" breaks a constraint. Change it.')
        settings.setdefault(rows[0].tobytes(), (name, rows))

    names = np.repeat([name for name, _ in settings.values()], size)
    values = np.vstack([rows for _, rows in settings.values()])
    new = np.flatnonzero(region.feasible(values)).repeat(checked("replicates", replicates, Count))
    distinct, place = distinct_rows(values[new])
    earlier = history.asked_at(distinct)
    old = new[np.unique(place, return_index=True)[1]].repeat(earlier)
    listed = np.concatenate([old, new])
    labels = [
        names[listed],
        np.concatenate([np.full(len(old), -1), new % size]),
        occurrence(distinct_rows(values[listed])[1]),
    ]
    index = pd.MultiIndex.from_arrays(labels, names=_LABELS)
    return pd.DataFrame(decoded(region, values[listed]), index)


def confirm(
    result: Source,
    runs: pd.DataFrame,
    output: str | None = None,
    *,
    target: float,
    confidence: float = 0.95,
) -> Answer:
    """Judge the policies of `confirmation_runs` on those runs alone, which no search has seen.

    `excess` is a policy's loss minus that of the first, paired by noise point, with intervals that
    hold together. `attrs["confirmed"]` is True if every other policy is surely worse than the
    first, False if one is surely better, and otherwise None.
    """
    data, alpha = Data(result, output), risk(confidence)
    data.need_single_runs("loss")
    if not isinstance(runs, pd.DataFrame) or list(runs.index.names) != _LABELS:
        raise InputError("runs is not a table from confirmation_runs. Give that table as it was.")
    runs = runs[runs.index.get_level_values("draw") >= 0]
    name, draw, replicate = (runs.index.get_level_values(each).to_numpy() for each in _LABELS)
    with users_input():
        values = data.region.encode(runs)
    stored = pd.Index(run_keys(data.numbers[data.sample.point], data.replicate))
    row = stored.get_indexer(pd.Index(run_keys(data.history.find(values), replicate)))
    policy, names = pd.factorize(name)
    done = row >= 0
    if (waiting := np.bincount(policy, done) < 2).any():
        raise InputError(
            f'The policy "{names[waiting.argmax()]}" has too few confirmation runs yet. Run them '
            "with farm.run(model, factors, farm.Fixed(runs), store=...), and pass that result."
        )
    crossing = Crossing(
        values[np.unique(policy, return_index=True)[1]],
        policy[done],
        draw[done],
        replicate[done],
        data.sample.value[row[done]],
        checked("target", target, Number),
        data.paired,
    )
    table = pd.DataFrame(crossing.figures(alpha), pd.Index(names, name="policy"))
    excess = family(Differences(*(each[1:] for each in crossing.compare(0))), alpha, "paired")
    for column, key in {"excess": "difference", "excess_low": "low", "excess_high": "high"}.items():
        table[column] = [np.nan, *excess[key]]
    worse, better = excess["low"] > 0, excess["high"] < 0
    findings = [
        f'"{names[0]}" {relation} "{other}".'
        for other, relation in zip(
            names[1:],
            np.select([worse, better], ["beats", "loses to"], "cannot be told from"),
            strict=True,
        )
    ]
    missing = f"{(~done).sum():,} of the confirmation runs failed or are not done."
    return data.answer(
        table,
        f"Squared loss of {data.output} against {target:g} on new runs, at {percent(confidence)}",
        [" ".join(findings), crossing.note, "" if done.all() else missing],
        confirmed=False if better.any() else True if len(worse) and worse.all() else None,
    )
