"""What programs may rely on. A line of public.txt may be added to, but never taken back.

`python -m tests.test_public` prints the file as it should be.
"""

import dataclasses
import importlib
import inspect
import json
import re
import tempfile
from functools import cache
from pathlib import Path

from typer.main import get_command
from typer.testing import CliRunner

import farm
from farm import analysis
from farm.cli import app, experiment_file
from farm.core.strategy import Strategy
from farm.engine.cluster import settings as cluster_settings
from tests.strategies.driver import drive

ROOT = Path(__file__).parents[1]
MODULES = [
    "farm",
    "farm.analysis",
    "farm.report",
    "farm.metamodels.bootstrap",
    "farm.metamodels.detrended",
    "farm.metamodels.validation",
    "farm.metamodels.variogram",
    "designs",
    "simulators",
]
# Programs get these as answers, and do not make them.
ANSWERS = "Advice EmpiricalVariogram History Quality Result RobustPolicy Tree Validation"
# Members that simfarm's packages use among themselves. They may change.
INTERNAL = {
    "Command": "run_in",
    "Conclusion": "caption digest effects",
    "History": "as_of check_bounds check_outputs derived of_runs ratio_parts with_derived without "
    "standard_errors streams without_pending",
    "Polynomial": "fit_points regression",
    "Region": "absent",
    "Result": "strategy",
    "Strategy": "from_settings named_outputs presentation resolve settings",
}


def parameters(function):
    signature = inspect.signature(function)
    bare = [
        each.replace(annotation=each.empty)
        for each in signature.parameters.values()
        if each.name not in ("self", "cls")
    ]
    return str(inspect.Signature(bare))


def fields(thing):
    every = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
    return [each.name for each in every if not each.name.startswith("_")]


def members(owner):
    """A class's own public members. Those that scikit-learn adds are its business."""
    yield from fields(owner)
    for base in owner.__mro__:
        if base.__module__.split(".")[0] in ("farm", "designs", "simulators"):
            for name, member in vars(base).items():
                if not name.startswith("_") and not name.endswith("_request"):
                    member = getattr(member, "__func__", member)
                    yield name + (parameters(member) if inspect.isfunction(member) else "")


def names():
    for module in MODULES:
        for name in importlib.import_module(module).__all__:
            thing = getattr(importlib.import_module(module), name)
            is_class = inspect.isclass(thing)
            made = name not in ANSWERS.split() and not (is_class and issubclass(thing, Exception))
            yield f"{module}.{name}" + (parameters(thing) if callable(thing) and made else "")
            # Of a built-in strategy, only its settings are public.
            if is_class and (thing is Strategy or not issubclass(thing, Strategy)):
                for member in members(thing):
                    if member.partition("(")[0] not in INTERNAL.get(name, "").split():
                        yield f"{module}.{name}.{member}"


def inputs():
    for name, command in get_command(app).commands.items():
        yield f"$ farm {name}", [each for p in command.params for each in p.opts]
    yield "file", ["model", *experiment_file._SETTINGS, *experiment_file._TABLES]
    for kind, keys in cluster_settings.KEYS.items():
        yield f"file [cluster] {kind}", keys


def oven(heat, flour, rng):
    if rng.random() < 0.03:
        raise RuntimeError("burnt")
    return 3 * heat + (heat - 0.3) * flour + rng.normal(0, 0.1)


def columns(table):
    return [*filter(None, table.index.names), *table.columns]


def results():
    factors = {"heat": (0, 1), "flour": farm.Continuous(0, 1, role="noise")}
    strategies = [farm.Bifurcation(0.5, 2), farm.SelectBest("factorial", 0.5), farm.Optimize()]
    strategies.append(farm.Calibrate({"y": 1.5}, samples=10))
    strategies.append(farm.Threshold({"y": (1, None)}, pilot=11))
    for strategy in strategies:
        conclusion = drive(oven, factors, strategy, budget=12).conclusion
        yield f"{strategy.kind} conclusion", fields(conclusion)
        for name in fields(conclusion):
            if hasattr(table := getattr(conclusion, name), "columns"):
                yield f"{strategy.kind} conclusion.{name}", columns(table)

    result = drive(oven, factors, farm.Fixed("factorial", replicates=4, levels=4))
    yield "result.runs", result.runs.variables
    yield "result.points", result.points.variables
    yield "result.predict", result.predict({"heat": 0.5, "flour": 0.5}).variables
    yield "result.failures", columns(result.failures)
    polynomial = analysis.polynomial(result, order=2)
    for metamodel in (result.metamodel(), polynomial):
        learnt = [name for name in vars(metamodel) if re.fullmatch(r"[^_].*_", name)]
        yield f"fitted {type(metamodel).__name__}", sorted(learnt)
    for name in ("effects", "equation", "stationary_point"):
        yield f"Polynomial.{name}", columns(getattr(polynomial, name)())
    yield "Polynomial.lack_of_fit", fields(polynomial.lack_of_fit())
    tables = "contenders effects interactions main_effects means pairs quantiles sobol variances"
    for name in tables.split():
        yield f"analysis.{name}", columns(getattr(analysis, name)(result))
    point = {"heat": 0.5, "flour": 0.5}
    yield "result.predict quantiles", result.predict(point, quantiles=[0.5]).variables
    yield "analysis.meets", columns(analysis.meets(result, point, {"y": (1, None)}))
    yield "analysis.against_standard", columns(analysis.against_standard(result, standard=1))
    yield "analysis.robustness", columns(analysis.robustness(result, target=1))
    yield "analysis.tree nodes", columns(analysis.tree(result).nodes)


def json_answers(folder):
    store, table = str(folder / "s.zarr"), str(folder / "runs.csv")
    settings = {"store": store, "cluster": "serial", "progress": False}
    farm.run(oven, {"heat": (0, 1), "flour": 0}, farm.Fixed("lhs", 10, 8), **settings)
    Path(table).write_text("x,y\n1,1\n2,4\n3,9\n4,16\n5,25")

    def answer(*arguments):
        return json.loads(CliRunner().invoke(app, [*arguments, "--json"]).stdout)

    yield "$ farm status --json", answer("status", store)
    yield "$ farm failures --json", answer("failures", store)[0]
    yield "$ farm predict --json", answer("predict", store)[0]
    fitted = answer("fit", table, "--output", "y")
    yield "$ farm fit --json", [*fitted, *fitted["outputs"]["y"]]


@cache
def public():
    with tempfile.TemporaryDirectory() as folder:
        listed = [*inputs(), *results(), *json_answers(Path(folder))]
    return sorted({*names(), *(" ".join([f"{what}:", *parts]) for what, parts in listed)})


def test_the_public_surface_is_the_pinned_one():
    assert public() == (ROOT / "tests/public.txt").read_text().splitlines()


def test_the_manual_names_every_function_class_and_member_as_code():
    manual = "".join(page.read_text() for page in ROOT.glob("docs/*.md"))
    code = set(re.findall(r"\w+", " ".join(re.findall(r"```.*?```|`.*?`", manual, re.S))))
    wanted = {name.partition("(")[0].split(".")[-1] for name in names()}
    assert sorted(wanted - code) == []


if __name__ == "__main__":
    print(*public(), sep="\n")
