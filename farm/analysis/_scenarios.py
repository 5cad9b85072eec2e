"""Means, variances and quantiles, point by point."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from farm.analysis._data import Data, Source
from farm.common.answer import Answer
from farm.common.rows import Floats, Ints
from farm.common.text import counted, percent
from farm.core.bounds import mean_intervals
from farm.core.conditions import means as point_means
from farm.errors import InputError
from farm.stats.sample import Sample
from farm.stats.student import risk


def means(result: Source, output: str | None = None, *, confidence: float = 0.95) -> Answer:
    """Each point's mean, with Student's interval; Clopper and Pearson's if runs give 0 or 1.

    An interval keeps within the values that the output can take. Where a random output's runs all
    agree, it allows for values that they have not shown.
    """
    data, alpha = Data(result, output), risk(confidence)
    sample, history = data.sample, data.history
    n = sample.count.astype(int)
    low, high = (end[data.numbers] for end in mean_intervals(history, data.output, alpha))
    error = point_means(history, data.output).standard_error[data.numbers]
    ends = {"se": error, "low": low, "high": high}
    failed = history.count(history.finished.point[~history.ok])[data.numbers]
    table = data.by_point({"n_ok": n, "n_failed": failed, "mean": sample.mean, **ends})
    title = f"Mean of {data.output} at each point, with {percent(confidence)} intervals"
    note = "A point with one run has its interval from batch means."
    alone = sample.freedom < 1
    batched = alone.any() and np.isfinite(error[alone]).all()
    return data.answer(table, title, [note if batched else lacking(sample)])


def variances(result: Source, output: str | None = None, *, confidence: float = 0.95) -> Answer:
    """The variance of one run at each point.

    From five runs up, the interval is Bonett's (2006), which allows for heavy tails. Below that
    it is the chi-squared interval, which needs normal runs.
    """
    data, alpha = Data(result, output), risk(confidence)
    data.need_single_runs("variance")
    sample = data.sample
    n, z = sample.count, stats.norm.isf(alpha / 2)
    variance = sample.summary.variance
    ordered, start = _ordered(sample)
    at, rank = sample.point, np.arange(len(ordered)) - start[sample.point]
    cut = np.floor(n / (2 * np.sqrt(np.maximum(n - 4, 1))))
    inner = (rank >= cut[at]) & (rank < (n - cut)[at])
    with np.errstate(divide="ignore", invalid="ignore"):
        trimmed = sample.total(ordered * inner) / sample.total(inner.astype(float))
        kurtosis = n * sample.total(((ordered - trimmed[at]) ** 2 / sample.scatter[at]) ** 2)
        kurtosis[sample.scatter == 0] = 3.0
        stretch = n / (n - z)
        reach = np.exp(z * stretch * np.sqrt((kurtosis - (n - 3) / n) / (n - 1)))
    few = n < max(5, z + 1)
    sizes, place = np.unique(n - 1, return_inverse=True)
    reach[few] = 1.0
    low = np.where(few, (sizes / stats.chi2.isf(alpha / 2, sizes))[place], stretch / reach)
    high = np.where(few, (sizes / stats.chi2.ppf(alpha / 2, sizes))[place], stretch * reach)
    table = data.by_point(
        {
            "n_ok": n.astype(int),
            "variance": variance,
            "low": variance * low,
            "high": variance * high,
        }
    )
    title = f"Variance of {data.output} at each point, with {percent(confidence)} intervals"
    return data.answer(table, title, [lacking(sample)])


def quantiles(
    result: Source,
    output: str | None = None,
    *,
    shares: float | Sequence[float] = (0.1, 0.5, 0.9),
    confidence: float = 0.95,
) -> Answer:
    """Quantiles of one run at each point, with intervals between order statistics.

    The intervals hold for any distribution. An end that the runs are too few to set is infinite.
    """
    data, alpha = Data(result, output), risk(confidence)
    data.need_single_runs("quantiles")
    wanted = np.unique(shares)
    if not len(wanted) or wanted.dtype.kind != "f" or not ((wanted > 0) & (wanted < 1)).all():
        raise InputError(f"shares = {shares!r} will not do. Give numbers between 0 and 1.")
    ordered, start = _ordered(data.sample)
    n = data.sample.count.astype(int)
    sizes, place = np.unique(n, return_inverse=True)

    def ranked(rank: Floats) -> Floats:
        inside = ordered[start + np.clip(rank, 0, n - 1).astype(int)]
        return np.where(rank < 0, -np.inf, np.where(rank >= n, np.inf, inside))

    tables = {}
    for share in wanted.tolist():
        position = share * (n - 1)
        below, above = ranked(np.floor(position)), ranked(np.ceil(position))
        figures = {
            "n_ok": n,
            "quantile": below + position % 1 * (above - below),
            "low": ranked(np.take(stats.binom.ppf(alpha / 2, sizes, share), place) - 1),
            "high": ranked(np.take(stats.binom.isf(alpha / 2, sizes, share), place)),
        }
        tables[share] = data.by_point(figures)
    table = pd.concat(tables, names=["share"]).swaplevel().sort_index()
    unbounded = np.isinf(table[["low", "high"]].to_numpy()).any()
    title = f"Quantiles of {data.output} at each point, with {percent(confidence)} intervals"
    return data.answer(table, title, ["An infinite end needs more runs." if unbounded else ""])


def lacking(sample: Sample) -> str:
    single = int((sample.freedom < 1).sum())
    return f"The noise is unknown at {counted(single, 'point')} with one run." if single else ""


def _ordered(sample: Sample) -> tuple[Floats, Ints]:
    """The values sorted within each point, and where each point's begin."""
    start = (np.cumsum(sample.count) - sample.count).astype(np.int64)
    return sample.value[np.lexsort((sample.value, sample.point))], start
