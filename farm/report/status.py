"""The state of an experiment in a few lines. It fits no metamodel, so it is quick."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from farm.common.text import counted, duration, listed
from farm.core.ledger import last_event
from farm.core.outcome import OK, STATUSES
from farm.core.outline import Outline
from farm.core.reasons import reasons
from farm.store.lock import live_owner

if TYPE_CHECKING:
    from farm.result import Result


def status(result: "Result") -> dict[str, Any]:
    """The facts, as JSON."""
    facts = outlined(Outline.of(result.ledger), result.store)
    return facts | {"means": _means(result) if not result.ledger.experiment.region.k else None}


def outlined(outline: Outline, store: Path | None) -> dict[str, Any]:
    """All the facts but the means, which need the outputs' values."""
    experiment, runs, events = outline.experiment, outline.runs, outline.events
    owner = live_owner(store) if store else None
    stop = last_event(events, "start", "stop")
    counts = np.bincount(runs["status"], minlength=len(STATUSES)).tolist()
    notes = outline.notes[last_event(events, "strategy").get("first_choice", 0) :]
    errors = [note["error"] for note in notes if note.get("error") is not None]
    failed = runs["status"] != OK
    messages = {each["run"]: each["message"] for each in outline.failures if failed[each["run"]]}
    parts = {part for pair in experiment.ratios.values() for part in pair}
    derived = [name for name, each in experiment.outputs.items() if each.expression]
    outputs = [*experiment.ratios, *(k for k in [*outline.returned, *derived] if k not in parts)]
    return {
        "store": str(store) if store else None,
        "state": "running" if owner else stop.get("reason", "killed" if stop else "complete"),
        "detail": None if owner else stop.get("detail"),
        "model": experiment.model.get("name"),
        "strategy": experiment.strategy["kind"],
        "factors": experiment.region.names,
        "outputs": outputs if outline.returned else [],
        "runs": len(runs),
        "budget": experiment.budget,
        "pending": outline.pending,
        "points": int(np.count_nonzero(np.bincount(runs["point"]))),
        "failed": sum(counts[1:]),
        "statuses": dict(zip(STATUSES, counts, strict=True)),
        "reasons": {each.line: len(each.runs) for each in reasons(messages)[:3]},
        "model_seconds": float(np.nansum(runs["seconds"])),
        "model_changes": sum(event["kind"] == "model changed" for event in events),
        "changes": [
            f"after {counted(event['runs'], 'run')}: {listed(event['changes'], 4, '; ')}"
            for event in events
            if event["kind"] == "factors changed" and event["runs"]
        ],
        "origins": [
            {key: event[key] for key in ("origin", "source", "runs")}
            for event in events
            if event["kind"] == "taken over"
        ],
        "estimated_error": errors[-1] if errors else None,
        "means": None,
        "progress": owner.get("progress") if owner else None,
        "missing": {name: counts[OK] - n for name, n in outline.returned.items() if n < counts[OK]},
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
        "missing": listed([f"{k} in {counted(n, 'run')}" for k, n in facts["missing"].items()], 4),
        "reasons": "\n".join(f"{n:,} × {reason}" for reason, n in facts["reasons"].items()),
        "taken": "\n".join(
            f"{counted(each['runs'], 'run')} from {each['source']} (origin {each['origin']})"
            for each in facts["origins"]
        ),
        "changed": "\n".join(facts["changes"]),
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


def _means(result: "Result") -> dict[str, dict[str, float | None]]:
    """With no varying factor, the answer is each output's mean and its interval."""
    from farm.core.conditions import means
    from farm.stats.student import half_width

    found = {}
    for name in result.history.outputs:
        mean, error, freedom = means(result.history, name)
        half = float(half_width(error, freedom, 0.05)[0])
        found[name] = {
            "mean": float(mean[0]),
            "half_width": None if math.isnan(half) else half,
        }
    return found
