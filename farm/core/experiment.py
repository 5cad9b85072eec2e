"""An experiment: all that decides its runs, in a form that a store can keep."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from farm._siblings import designs
from farm.common.settings import Count, Positive, Whole, check_fields
from farm.core import outputs
from farm.core.outputs import Output
from farm.errors import InputError

# These describe a factor without changing what any run means.
_LABELS = ("unit", "role", "sign")


@dataclass(frozen=True, eq=False)
class Experiment:
    region: designs.Region
    strategy: Mapping[str, Any]
    """The strategy's settings."""
    model: Mapping[str, Any] = field(default_factory=dict)
    """The model's `name`, a digest of its `source`, and where to load it from, if anywhere."""
    seed: Whole = 0
    budget: Count | None = None
    timeout: Positive | None = None
    common_random_numbers: bool = False
    ratios: dict[str, tuple[str, str]] = field(default_factory=dict)
    cluster: Mapping[str, Any] | None = None
    outputs: Mapping[str, Output] = field(default_factory=dict)
    keep: bool = False
    """Whether each run's files and printed lines are kept."""

    def __post_init__(self) -> None:
        check_fields(self, skip=("region", "strategy", "model", "cluster", "outputs"))
        object.__setattr__(self, "outputs", outputs.declarations(self.outputs))

    def to_json(self) -> dict[str, Any]:
        rest = {name: value for name, value in vars(self).items() if name != "region"}
        rest["outputs"] = {name: outputs.to_json(each) for name, each in self.outputs.items()}
        # The round trip turns tuples into lists, so that a stored experiment equals a live one.
        return dict(json.loads(json.dumps({**rest, **self.region.to_json()})))

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Experiment":
        rest = {name: stored[name] for name in cls.__dataclass_fields__ if name in stored}
        region = {name: value for name, value in stored.items() if name not in rest}
        return cls(designs.Region.from_json(region), **rest)

    def check_continues(self, stored: "Experiment", store: str, *, worth_keeping: bool) -> None:
        """Refuse to mix this experiment's runs with those of another."""
        differences = _factor_differences(stored.to_json()["factors"], self.to_json()["factors"])
        for what, old, new in [
            ("the model", *_model_names(stored.model, self.model)),
            ("the seed", stored.seed, self.seed),
            ("common_random_numbers", stored.common_random_numbers, self.common_random_numbers),
        ]:
            if old != new:
                differences.append(f"{what} was {old} and is now {new}")
        if differences:
            more = f"; and {len(differences) - 5} more" if len(differences) > 5 else ""
            advice = "Undo the change, or name a new store."
            if not worth_keeping:
                advice = "None of its runs has succeeded, so delete it and start again."
            raise InputError(
                f"{store} holds another experiment: {'; '.join(differences[:5])}{more}. {advice}"
            )


def _model_names(old: Mapping[str, Any], new: Mapping[str, Any]) -> tuple[str, str]:
    """Namesakes in two modules are two models, unless one has merely moved out of a script."""
    modules = {each.get("module") for each in (old, new)} - {None, "__main__"}
    if len(modules) == 2 and old["source"] != new["source"]:
        return f"{old['module']}:{old['name']}", f"{new['module']}:{new['name']}"
    return old["name"], new["name"]


def _factor_differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    found = [f'factor "{name}" is missing' for name in old if name not in new]
    found += [f'factor "{name}" is new' for name in new if name not in old]
    for name in old.keys() & new.keys():
        before, after = _substance(old[name]), _substance(new[name])
        if before != after:
            found.append(f'factor "{name}" was {_spell(before)} and is now {_spell(after)}')
    return sorted(found)


def _substance(factor: Any) -> Any:
    if isinstance(factor, dict):
        return {key: value for key, value in factor.items() if key not in _LABELS}
    return factor


def _spell(factor: Any) -> str:
    if isinstance(factor, dict):
        return ", ".join(f"{key} = {json.dumps(value)}" for key, value in factor.items())
    return json.dumps(factor)
