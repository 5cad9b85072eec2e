"""Calls a model once, with its random stream."""

import copy
import inspect
import random
import signal
import time
import traceback
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from farm.core.outcome import CRASH, ERROR, OK, Outcome, Value
from farm.engine.model.keeping import printing_into, run_folder
from farm.engine.model.returns import BadOutputError, outputs_of, size_of
from farm.errors import InputError, suggest

SUSPECT = -1
"""The status of a run that was killed or ran out of memory, which may be none of its doing."""
OUTSIDE_SIGNALS = {
    int(getattr(signal, name))
    for name in ("SIGKILL", "SIGTERM", "SIGHUP", "SIGINT")
    if hasattr(signal, name)
}
LONGEST_BATCH = 1.0
"""Seconds after which the rest of a batch is handed back, so that its results get stored."""
_LARGEST_BATCH = 1_000_000
"""The same for the values in its series, of which the coordinator may hold many batches."""
_LONGEST_MESSAGE = 8000
_STREAMS = ("rng", "seed")
_FOLDER = "folder"
PLACE = "run"
"""In a batch, beside the factors, where each run's files are kept. No factor has this name."""
_BEYOND_SEEDS = 2**31

Objects = Mapping[str, Mapping[Any, Any]]
"""By factor, the levels and fixed inputs that a batch names by their labels."""


class Batch(NamedTuple):
    """Runs to do: each factor's values, and the seeds."""

    factors: dict[str, list[Any]]
    seeds: Sequence[int]

    def run(self, i: int) -> tuple[dict[str, Any], int]:
        return {name: values[i] for name, values in self.factors.items()}, self.seeds[i]


class Caller:
    def __init__(
        self, model: Callable[..., Any], objects: Objects | None = None, kept: Path | None = None
    ) -> None:
        self._model, self._objects, self._kept = model, objects or {}, kept
        parameters = _parameters(model) or {}
        self._defaults = defaults(model)
        self._takes_folder = _FOLDER in parameters and bool(kept or _FOLDER not in self._defaults)
        self._takes_rng, self._takes_seed = (name in parameters for name in _STREAMS)

    def call(self, factors: dict[str, Any], seed: int) -> dict[str, Value]:
        """The outputs of one run. Whatever goes wrong is raised."""
        wants_folder = self._takes_folder and _FOLDER not in factors
        if not wants_folder and PLACE not in factors:
            return self._call(factors, seed)
        factors = dict(factors)
        place = factors.pop(PLACE, None)
        with run_folder(self._kept, place) as folder:
            if type(self._model).__name__ == "Command" and hasattr(self._model, "run_in"):
                return outputs_of(self._model.run_in(folder, seed, self._arguments(factors)))
            with printing_into(folder) if place else nullcontext():
                return self._call(factors | ({_FOLDER: folder} if wants_folder else {}), seed)

    def _call(self, factors: dict[str, Any], seed: int) -> dict[str, Value]:
        streams: dict[str, Any] = {}
        if self._takes_rng:
            streams["rng"] = np.random.default_rng(seed)
        if self._takes_seed:
            streams["seed"] = seed
        # A library within the model may draw from these. They must not repeat the model's stream.
        random.seed(shared := seed + _BEYOND_SEEDS if streams else seed)
        np.random.seed(shared)
        return outputs_of(self._model(**self._arguments(factors), **streams))

    def _arguments(self, factors: dict[str, Any]) -> dict[str, Any]:
        """A factor that does not apply comes as None, and is left to its default if it has one."""
        given = {k: x for k, x in factors.items() if x is not None or k not in self._defaults}
        for name, objects in self._objects.items():
            if given.get(name) in objects:
                value = objects[given[name]]
                # A model may well sort or empty a list, and later runs must not notice.
                given[name] = copy.deepcopy(value) if type(value) in (list, dict, set) else value
        return given

    def outcome(self, factors: dict[str, Any], seed: int) -> Outcome:
        started, clock = time.time(), time.perf_counter()
        answer: dict[str, Value] | str
        try:
            status, answer = OK, self.call(factors, seed)
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            status, answer = _status(error), explain(error)
        return status, started, time.perf_counter() - clock, answer


class Allowance:
    """A batch ends early once its results are due, or take much memory."""

    def __init__(self) -> None:
        self._end, self._room = time.monotonic() + LONGEST_BATCH, _LARGEST_BATCH

    def is_spent(self, latest: Outcome) -> bool:
        _, _, _, answer = latest
        self._room -= size_of(answer)
        return self._room < 0 or time.monotonic() > self._end


def explain(error: BaseException) -> str:
    """The traceback of the user's own code, cut to a length worth storing."""
    if isinstance(error, BadOutputError) or type(error).__name__ == "ProgramError":
        text = str(error)
    else:
        report = traceback.TracebackException.from_exception(error)
        ours = __file__.removesuffix("calling.py"), "<frozen importlib"
        report.stack[:] = [each for each in report.stack if not each.filename.startswith(ours)]
        text = "".join(report.format()).rstrip()
    if len(text) > _LONGEST_MESSAGE:
        text = f"{text[: _LONGEST_MESSAGE // 2]}\n  …\n  {text[-_LONGEST_MESSAGE // 2 :]}"
    return text.encode(errors="replace").decode()


def check_signature(model: Callable[..., Any], name: str, factors: Collection[str]) -> None:
    """Refuse factors that the model does not take, and a model that needs others."""
    if inspect.iscoroutinefunction(model) or inspect.isgeneratorfunction(model):
        raise InputError(
            f"The model {name} is a generator or a coroutine. Give a plain function that runs "
            "the simulation to its end and returns the outputs."
        )
    parameters = _parameters(model)
    if parameters is None:
        return
    named = {
        key: each
        for key, each in parameters.items()
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD) and key not in _STREAMS
    }
    if not any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
        for factor in factors:
            if factor not in named:
                hint = suggest(factor, named) if named else "Add it as a parameter."
                raise InputError(f'The model {name} takes no factor "{factor}". {hint}')
    for key, each in named.items():
        given = key in factors or key == _FOLDER
        if each.default is each.empty and (not given or each.kind is each.POSITIONAL_ONLY):
            raise InputError(
                f'The model {name} needs "{key}", which it does not get by name. '
                "Add it to the factors, or give it a default."
            )


def defaults(model: Callable[..., Any]) -> dict[str, Any]:
    """The values that the model's parameters have if they are not given."""
    parameters = _parameters(model) or {}
    return {name: x.default for name, x in parameters.items() if x.default is not x.empty}


def _parameters(model: Callable[..., Any]) -> Mapping[str, inspect.Parameter] | None:
    try:
        return inspect.signature(model).parameters
    except (TypeError, ValueError):  # Compiled functions may not say.
        return None


def _status(error: BaseException) -> int:
    if isinstance(error, MemoryError):
        return SUSPECT
    code = getattr(error, "returncode", None)
    if isinstance(code, int):
        # A shell reports a signal as 128 plus its number.
        if -code in OUTSIDE_SIGNALS or code - 128 in OUTSIDE_SIGNALS:
            return SUSPECT
        if code < 0:
            return CRASH
    return CRASH if isinstance(error, SystemExit) else ERROR
