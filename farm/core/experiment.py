"""An experiment: all that decides its runs, in a form that a store can keep."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from farm._siblings import designs
from farm.common.settings import Count, Positive, Whole, check_fields
from farm.core import outputs
from farm.core.outputs import Output
from farm.core.span import Span
from farm.errors import InputError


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
    span: Span | None = None
    """The terms of the stored points, once they are no longer those of `region`."""

    def __post_init__(self) -> None:
        check_fields(self, skip=("region", "strategy", "model", "cluster", "outputs", "span"))
        object.__setattr__(self, "outputs", outputs.declarations(self.outputs))

    def to_json(self) -> dict[str, Any]:
        rest = {name: value for name, value in vars(self).items() if name != "region"}
        rest["outputs"] = {name: outputs.to_json(each) for name, each in self.outputs.items()}
        rest["span"] = self.span and self.span.to_json()
        # The round trip turns tuples into lists, so that a stored experiment equals a live one.
        return dict(json.loads(json.dumps({**rest, **self.region.to_json()})))

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Experiment":
        rest = {name: stored[name] for name in cls.__dataclass_fields__ if name in stored}
        region = {name: value for name, value in stored.items() if name not in rest}
        rest["span"] = Span(**rest["span"]) if rest.get("span") else None
        return cls(designs.Region.from_json(region), **rest)

    def check_continues(self, stored: "Experiment", store: str, *, worth_keeping: bool) -> None:
        """Refuse to mix this experiment's runs with those of another."""
        differences = []
        for what, old, new in [
            ("the model", *model_names(stored.model, self.model)),
            ("the seed", stored.seed, self.seed),
            ("common_random_numbers", stored.common_random_numbers, self.common_random_numbers),
        ]:
            if old != new:
                differences.append(f"{what} was {old} and is now {new}")
        if differences:
            advice = "Undo the change, or name a new store."
            if not worth_keeping:
                advice = "None of its runs has succeeded, so delete it and start again."
            raise InputError(
                f"{store} holds another experiment: {'; '.join(differences)}. {advice}"
            )


def model_names(old: Mapping[str, Any], new: Mapping[str, Any]) -> tuple[str, str]:
    """Namesakes in two modules are two models, unless one has merely moved out of a script."""
    modules = {each.get("module") for each in (old, new)} - {None, "__main__"}
    if len(modules) == 2 and old["source"] != new["source"]:
        return f"{old['module']}:{old['name']}", f"{new['module']}:{new['name']}"
    return old["name"], new["name"]
