"""Whether a run's outputs can stand beside those that a ledger has."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from farm.core.experiment import Experiment
from farm.core.names import check_output_names
from farm.core.outcome import ERROR, MOST_OUTPUTS, UNSTORABLE, Outcome, Value
from farm.core.returned import Returned
from farm.errors import InputError


def admitted(
    outcomes: Sequence[Outcome],
    experiment: Experiment,
    outputs: Returned,
    own: Callable[[], list[str]],
) -> Iterator[Outcome]:
    """One that cannot becomes an error. `own` names the outputs of the runs that were done here."""
    names = dict.fromkeys(outputs.names)
    for outcome in outcomes:
        _, started, seconds, answer = outcome
        if not isinstance(answer, str):
            try:
                if not answer.keys() <= names.keys():
                    if outputs.names and not answer.keys() & outputs.names and not own():
                        raise _unlike(list(answer), outputs.names)
                    check_returned(experiment, list(names | answer))
                for name, value in answer.items():
                    outputs.check(name, value)
                names |= dict.fromkeys(answer)
            except InputError as error:
                outcome = ERROR, started, seconds, f"{UNSTORABLE}{error}"
        yield outcome


def check_columns(columns: Mapping[str, Any], outputs: Returned) -> None:
    """Refuse runs from elsewhere whose values have another form than the outputs' others."""
    for name, given in columns.items():
        for value in _distinct_forms(given):
            outputs.check(name, value)


def check_returned(experiment: Experiment, names: Sequence[str]) -> None:
    """Refuse outputs whose names clash, or that lack the parts of a declared ratio."""
    if len(names) > MOST_OUTPUTS:
        raise InputError(f"The runs have over {MOST_OUTPUTS:,} outputs. Return them as an array.")
    derived = [name for name, each in experiment.outputs.items() if each.expression]
    if both := [name for name in derived if name in names]:
        raise InputError(
            f'The model returns "{both[0]}", and that is the name of a derived output. Rename it.'
        )
    names = [*names, *derived]
    for ratio, parts in experiment.ratios.items():
        if ratio in names or not set(parts) <= set(names):
            raise InputError(
                f'The ratio "{ratio}" needs a name of its own and the outputs {list(parts)}, '
                f"but the model returns {list(names)}."
            )
    region = experiment.region
    check_output_names([*names, *experiment.ratios], [*region.names, *region.constants])


def _unlike(names: list[str], theirs: list[str]) -> InputError:
    return InputError(
        f"The model returns {names}, but the runs that were taken over have {theirs}. "
        "Let the model return a mapping with those names, or start a new store from a "
        "table with the model's."
    )


def _distinct_forms(given: Any) -> Iterable[Value]:
    if isinstance(given, np.ndarray) and given.dtype.kind == "f":
        return list(given[np.isfinite(given)][:1])
    return (each for each in given if each is not None)
