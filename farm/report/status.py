"""The state of an experiment in a few lines. It fits no metamodel, so it is quick."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from farm.common.text import counted, duration, listed
from farm.core.outcome import STATUSES
from farm.result import Result
from farm.store.lock import live_owner


def status(result: Result) -> dict[str, Any]:
    """The facts, as JSON."""
    ledger, history = result.ledger, result.history
    experiment = ledger.experiment
    owner = live_owner(result.store) if result.store else None
    stop = ledger.last("start", "stop")
    counts = np.bincount(ledger.runs["status"], minlength=len(STATUSES)).tolist()
    errors = [note["error"] for note in history.notes if note.get("error") is not None]
    return {
        "store": str(result.store) if result.store else None,
        "state": "running" if owner else stop.get("reason", "killed" if stop else "complete"),
        "detail": None if owner else stop.get("detail"),
        "model": experiment.model.get("name"),
        "strategy": experiment.strategy["kind"],
        "factors": history.region.names,
        "outputs": history.outputs,
        "runs": len(ledger.runs),
        "budget": experiment.budget,
        "pending": ledger.pending,
        "points": int(np.count_nonzero(history.count(history.finished.point))),
        "failed": sum(counts[1:]),
        "statuses": dict(zip(STATUSES, counts, strict=True)),
        "reasons": {each.line: len(each.runs) for each in result.ledger.reasons()[:3]},
        "model_seconds": float(np.nansum(ledger.runs["seconds"])),
        "model_changes": sum(event["kind"] == "model changed" for event in ledger.events),
        "estimated_error": errors[-1] if errors else None,
        "means": _means(result) if not history.region.k else None,
        "progress": owner.get("progress") if owner else None,
    }


def describe(facts: Mapping[str, Any]) -> str:
    """The facts of `status` for a person to read."""
    state = facts["detail"] or {
        "running": "Running.",
        "killed": "Not running: it was killed. Start it again to carry on.",
    }.get(facts["state"], "")
    failed = ", ".join(
        f"{n:,} {name}" for name, n in facts["statuses"].items() if n and name != "ok"
    )
    budget = f" of {facts['budget']:,}" if facts["budget"] else ""
    lines = {
        "model": facts["model"],
        "strategy": facts["model"] and facts["strategy"],
        "factors": listed(facts["factors"], 8),
        "outputs": listed(facts["outputs"], 8),
        "runs": f"{facts['runs']:,}{budget}, at {counted(facts['points'], 'point')}",
        "failed": f"{facts['failed']:,}" + (f" ({failed})" if failed and facts["model"] else ""),
        "reasons": "\n".join(f"{n:,} × {reason}" for reason, n in facts["reasons"].items()),
        "time": facts["model_seconds"] and f"{duration(facts['model_seconds'])} in the model",
        "now": facts["progress"] and facts["progress"].get("line"),
        "warning": facts["model_changes"] and "The model's source changed between runs.",
    }
    lines["means"] = "\n".join(
        f"{name} = {each['mean']:.6g}"
        + (f" ± {each['half_width']:.2g} (95% interval)" if each["half_width"] is not None else "")
        for name, each in (facts["means"] or {}).items()
    )
    head = ": ".join(filter(None, [facts["store"], state]))
    body = [
        f"  {label:<9}" + text.replace("\n", "\n" + " " * 11)
        for label, text in lines.items()
        if text
    ]
    return "\n".join([head, *body]).strip("\n")


def _means(result: Result) -> dict[str, dict[str, float | None]]:
    """With no varying factor, the answer is each output's mean and its interval."""
    from farm.stats.student import half_width

    found = {}
    for name in result.outputs:
        summary = result.history.summary(name)
        half = float(half_width(summary.standard_error, summary.n - 1, 0.05)[0])
        found[name] = {
            "mean": float(summary.mean[0]),
            "half_width": None if math.isnan(half) else half,
        }
    return found
