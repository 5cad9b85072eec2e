"""The answer in plain sentences, with which the page opens."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from farm import analysis
from farm._siblings import designs
from farm.common.text import counted
from farm.core.conditions import conditions
from farm.core.strategy import tally
from farm.report import _facts as facts
from farm.report import _influence as influence
from farm.report import _series
from farm.report._record import what_failed, what_was_run
from farm.report._words import (
    digits_for,
    estimate,
    in_prose,
    number,
    points_text,
    rough_percent,
    values_text,
)
from farm.result import Result


class Finding(NamedTuple):
    text: str
    is_warning: bool = False
    output: str = ""
    """The output that it is about, where several could be meant."""


def opening(
    result: Result, status: Mapping[str, Any], outputs: Sequence[str]
) -> dict[str, list[Finding]]:
    """The findings under their headings."""
    troubled = status["state"] in ("failed", "killed") or bool(status["model_changes"])
    parts = {"What was run": [Finding(what_was_run(result, status), troubled)]}
    if status["runs"]:
        parts["What failed"] = [Finding(what_failed(result, status), status["failed"] > 0)]
    history = result.history
    series = [name for name in outputs if name in history.series]
    outputs = [name for name in outputs if name not in series]
    if said := [Finding(text, True) for name in outputs for text in conditions(history, name)]:
        parts["What the figures leave out"] = said
    for name in series:
        text, warning = _series.sentences(result, name)
        parts.setdefault("The series", []).append(Finding(text, output=name))
        parts["The series"] += [Finding(warning, True, name)] if warning else []
    if not result.outputs:
        return parts
    spread, region = facts.spread(result), result.history.region
    if outputs and region.k and spread not in ("corners", "scenarios"):
        parts["How far to trust it"] = _each(result, outputs, _trust) + _gaps(result)
    # The conclusion of a selection speaks for its own output.
    outputs = [name for name in outputs if spread != "scenarios" or name != facts.focus(result)]
    if outputs and spread != "corners":
        ranked = region.k > 1 and spread != "scenarios"
        parts["Which factors matter" if ranked else "What it shows"] = _each(
            result, outputs, _answer
        )
    summary = result.conclusion.summary
    if result.strategy.presentation.answers:
        # The strategy was asked a question, and its answer is what the reader came for.
        return {"Conclusion": [Finding(summary, "Warning" in summary)], **parts}
    # The runs are counted above.
    if rest := summary.removeprefix(tally(result.history)).strip():
        parts["What the strategy concluded"] = [Finding(rest, "Warning" in rest)]
    return parts


def _each(
    result: Result, outputs: Sequence[str], find: Callable[[Result, str], Finding]
) -> list[Finding]:
    findings = [find(result, name) for name in outputs]
    if len(set(findings)) == 1:
        return findings[:1]
    # The label stands in for a sentence's subject.
    return [
        Finding(each.text.removeprefix(f"{name} "), each.is_warning, name)
        for each, name in zip(findings, outputs, strict=True)
    ]


def _trust(result: Result, output: str) -> Finding:
    try:
        check = influence.check_of(result, output)
    except facts.UnfitError as reason:
        return Finding(str(reason))
    found = check.validation
    if check.warning:
        return Finding(check.warning, is_warning=True)
    grade = (
        "very well"
        if found.q_squared >= 0.95
        else "well"
        if found.q_squared >= 0.8
        else "only roughly"
    )
    share, miss = rough_percent(min(found.q_squared, 0.9999)), number(found.eimse**0.5, 2)
    text = f"{output} is predicted {grade}: {share} of the variation, and a typical miss of {miss}."
    if output == facts.focus(result):
        text = (
            f"{output} is predicted {grade}. At points that it had not seen, the {check.name} "
            f"accounts for {share} of the variation, and typically misses by {miss}; "
            f"its largest miss is {number(found.linf, 2)}."
        ) + facts.thinning(result)
    if found.q_squared < 0.95 and found.noise.mean() > 0.5 * found.eimse:
        text += " The misses are mostly the noise of the runs."
    factors, counts = result.history.region.factors, facts.level_counts(result, output)
    smooth = np.array([isinstance(each, designs.Continuous) for each in factors.values()])
    gridded = counts <= min(len(found.observed) / 3, 20)
    # On a grid, a point that is left out leaves others at the same value of each factor.
    if output == facts.focus(result) and (smooth & gridded).any():
        text += " Many points share a factor's value, so between such values it may do worse."
    return Finding(text)


def _answer(result: Result, output: str) -> Finding:
    means, region = facts.point_means(result, output), result.history.region
    if not len(means):
        return Finding(f"No run has given a value of {output}.")
    if len(means) == 1:
        return Finding(_one_point(result, output))
    if not facts.varies(result, output):
        text = f"The mean of {output} is {number(means.mean[0], 6)} at every point."
        if means.mean[0] in (0, 1):
            text += (
                f" An event too rare to show in {counted(int(means.n.sum()), 'run')} is possible."
            )
        return Finding(text)
    compared = [_extremes(result, output)] if facts.compares(result, output) else []
    kriged = not facts.why_no_kriging(result, output)
    try:
        if influence.has_indices(result, output):
            sentences = [_shares(result, output)]
        else:
            sentences = [] if kriged and region.k == 1 else [_effects(result, output)]
    except facts.UnfitError:
        return Finding(_extremes(result, output))
    if _has_warning(result, output):
        caveat = "Take this as a hint only, as the metamodel is in doubt."
        return Finding(" ".join([*(sentences or _shapes(result, output)), caveat, *compared]), True)
    if kriged and (region.k == 1 or influence.has_indices(result, output)):
        sentences += _shapes(result, output)
    return Finding(" ".join([*sentences, *compared]))


def _gaps(result: Result) -> list[Finding]:
    """The factors whose ranges the successful runs leave partly unexplored."""
    region, covered = result.history.region, facts.covered(result)
    spans = [
        "{} from {} to {}".format(region.names[j], *values_text(result, j, covered[j]))
        for j in np.flatnonzero((covered != region.bounds).any(axis=1)).tolist()
    ]
    text = f"The successful runs cover only {in_prose(spans, 3)}. They say nothing of the rest."
    return [Finding(text, is_warning=True)] if spans and result.history.ok.sum() > 1 else []


def _has_warning(result: Result, output: str) -> bool:
    try:
        return bool(influence.check_of(result, output).warning)
    except facts.UnfitError:
        return False


def _one_point(result: Result, output: str) -> str:
    means, row = facts.point_means(result, output), analysis.means(result, output).iloc[0]
    where = f"At {points_text(result, means.values)[0]}, the" if means.values.size else "The"
    if row["n_ok"] == 1 and np.isfinite(row["se"]):
        found = estimate(row["mean"], row["low"], row["high"])
        return f"{where} one run gave {output} = {found}, with 95% confidence by batch means."
    if row["n_ok"] == 1:
        return f"{where} one run gave {output} = {number(row['mean'], 6)}. Its noise is unknown."
    if not row["high"] > row["low"]:
        return f"{where} runs all gave {output} = {number(row['mean'], 6)}."
    mean, low, high = _rounded([row["mean"], row["low"], row["high"]], row["high"] - row["low"])
    return f"{where} mean of {output} is {mean}; with 95% confidence, between {low} and {high}."


def _rounded(values: Sequence[float], step: float) -> list[str]:
    return [number(value, digits_for(value, step)) for value in values]


def _extremes(result: Result, output: str) -> str:
    """The scenarios of least and greatest mean, and whether they may owe that to luck."""
    means, sentences = facts.point_means(result, output), []
    varied = np.flatnonzero(np.ptp(means.values, axis=0)).tolist()
    for goal, word, row in [
        ("min", "lowest", means.mean.argmin()),
        ("max", "highest", means.mean.argmax()),
    ]:
        where = points_text(result, means.values[[row]], varied)[0]
        size = estimate(means.mean[row], means.low[row], means.high[row])
        text = f"The {word} mean of {output} is {size}, at {where}"
        if means.n.min() > 1 and len(means) <= facts.MOST_DRAWN:
            rivals = int(analysis.contenders(result, output, goal=goal)["contender"].sum()) - 1
            if rivals:
                text += f", but {counted(rivals, 'other scenario')} could truly be {word}"
        sentences.append(text + ".")
    if means.n.min() == 1:
        sentences.append("Where a scenario has one run, luck may decide its place.")
    return " ".join(sentences)


def _effects(result: Result, output: str) -> str:
    table = influence.coefficients(result, output)
    found = table[influence.beyond_chance(result, output)]
    if not len(found):
        return f"No factor has an effect on {output} that chance could not explain."
    region, terms = result.history.region, [str(term) for term in found.index]
    text = f"{output} depends on {in_prose(terms, 8)}{', in that order' if len(terms) > 1 else ''}."
    if any(term not in region.names and re.search("[*^]", term) for term in terms[:9]):
        text += " (A * marks an interaction, and ^2 a bend.)"
    if terms[0] in region.names:
        column, size = region.names.index(terms[0]), found["coefficient"].iloc[0]
        low, high = values_text(result, column, region.bounds[column])
        way, change = "raises" if size > 0 else "lowers", number(2 * abs(size))
        text += f" Taking {terms[0]} from {low} to {high} {way} it by about {change}."
    if table["p_value"].isna().all():
        text += " The runs are too few to tell these effects from chance."
    elif len(found) < len(table):
        text += " Other effects could be chance."
    if "aliases" in found and found["aliases"].any():
        text += " The design cannot tell some of these from other effects; the figure names them."
    return text


def _shares(result: Result, output: str) -> str:
    total = influence.indices(result, output)["total"]
    main = output == facts.focus(result)
    major = total[total >= min(0.05, total.iloc[0])].head(5 if main else 3)
    shares = [f"{name} ({rough_percent(min(share, 0.9999))})" for name, share in major.items()]
    shares[0] = f"{shares[0][:-1]} of its variation)"
    text = f"{output} depends most on {shares[0]}"
    text += f", then on {in_prose(shares[1:])}." if len(shares) > 1 else "."
    if main and len(rest := total.iloc[len(major) :]):
        who = f"The share of {rest.index[0]} is"
        who = who if len(rest) == 1 else f"The other {len(rest):,} each have a share of"
        text += f" {who} {rough_percent(max(rest.iloc[0], 0.01))} or less."
    if main and major.sum() > 1.02:
        text += " Shares overlap where factors interact."
    return text


def _shapes(result: Result, output: str) -> list[str]:
    """What the leading factor does to the output, and for the main output the next one too."""
    region, weights = result.history.region, influence.weights(result, output)
    first, *rest = influence.ranking(result, output)[: 2 if output == facts.focus(result) else 1]
    columns = [first, *(j for j in rest if weights[j] >= 0.1)]
    names = [region.names[j] for j in columns]
    steps = 41 if region.k == 1 else 15
    table = analysis.main_effects(facts.fitted_part(result), output, factors=names, steps=steps)
    curves = {j: table[table.index == region.names[j]] for j in columns}
    for j in set(columns) - set(region.categorical):
        curves[j] = curves[j][curves[j]["value"].between(*facts.covered(result)[j])]
    shapes = [_shape(result, output, j, curve) for j, curve in curves.items() if len(curve) > 1]
    if region.k > 1:
        over = " over what the constraints allow" if region.constraints else ""
        return [f"On average{over}, {'; '.join(shapes)}."] if shapes else []
    return [re.sub("^as ", "As ", shape) + "." for shape in shapes]


def _shape(result: Result, output: str, column: int, curve: pd.DataFrame) -> str:
    region = result.history.region
    name, mean, se = region.names[column], curve["mean"].to_numpy(), curve["se"].to_numpy()
    least, most, span = int(mean.argmin()), int(mean.argmax()), float(np.ptp(mean))
    subject = output if region.k == 1 else "it"
    if span <= 2 * np.hypot(se[least], se[most]):
        return f"{subject} shows no clear change with {name}"
    y = [number(each, max(digits_for(each, span), 2)) for each in mean]
    for i in np.flatnonzero(np.abs(mean) < np.minimum(2 * se, 0.01 * span)):
        y[i] = "about 0"
    if column in region.categorical:
        low, high = curve["value"].iloc[[least, most]]
        return f"{name} = {low} gives the least, {y[least]}, and {high} the most, {y[most]}"
    x = values_text(result, column, curve["value"])
    if unit := region.factors[name].unit:
        x[-1] += f" ({unit})"
    gaps = 10 * np.gradient(curve["value"].to_numpy(dtype=float))
    margin = np.maximum(0.03 * span, 2 * se)
    turns = [
        (i, f"{verb} to {y[i]} near {_rounded([curve['value'].iloc[i]], gaps[i])[0]}")
        for i, verb, sign in [(least, "falls", -1), (most, "rises", 1)]
        if (sign * (mean[i] - mean[[0, -1]]) > margin[i]).all()
    ]
    lead = f"as {name} goes from {x[0]} to {x[-1]}, {subject}"
    if turns:
        course = ", ".join(text for _, text in sorted(turns))
        return f"{lead} starts at {y[0]}, {course}, and ends at {y[-1]}"
    return f"{lead} {'rises' if mean[-1] > mean[0] else 'falls'} from {y[0]} to {y[-1]}"
