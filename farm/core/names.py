"""The names that a factor or an output may have, and those of the folders beside a store."""

import re
from collections.abc import Collection, Iterable
from keyword import iskeyword
from pathlib import Path

from farm.errors import InputError

RUN_COLUMNS = ("point", "replicate", "seed", "seconds", "status")
KEPT = ".kept"
"""Ends the name of the folder beside a store in which runs' files are kept."""
PRINTED = ("farm-stdout.txt", "farm-stderr.txt")
_TAKEN = {*RUN_COLUMNS, "run", "rng", "n_ok", "n_failed"}
# A longer one is surely no name, but a sentence that was printed before an equals sign.
_LONGEST = 200
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f\ud800-\udfff]")
_CLOCK = re.compile(r"(?i)(t|time(\W?(step|stamp))?|step|tick|day|date)s?\W*([(\[].*)?")


def is_clock(name: str) -> bool:
    """Whether a column or a dimension of this name may well say when a value is."""
    return bool(_CLOCK.fullmatch(name))


def beside(store: Path, suffix: str) -> Path:
    """A path next to a store. Only ".zarr" is cut off: "rho0.5" and "rho0.9" must stay apart."""
    store = store.resolve()
    return store.with_name(store.name.removesuffix(".zarr") + suffix)


def kept_at(point: int, replicate: int) -> str:
    """A run's place in that folder. A run has no number until it has ended."""
    return f"point-{point}/replicate-{replicate}"


def quoted(name: str) -> str:
    """A name as an expression spells it."""
    return name if name.isidentifier() and not iskeyword(name) else f"`{name}`"


def check_factor_names(names: Iterable[str]) -> None:
    for name in names:
        _check("factor", name)


def check_output_names(names: Collection[str], factors: Collection[str]) -> None:
    for name in names:
        _check("output", name)
    check_distinct(names, factors)


def check_distinct(names: Collection[str], factors: Collection[str]) -> None:
    taken = {*names, *factors}
    for name in names:
        if name in factors:
            raise InputError(f'The output "{name}" has the name of a factor. Rename one of them.')
        for derived in (f"{name}_sd", f"{name}_se"):
            if derived in taken:
                raise InputError(
                    f'"{derived}" is what simfarm calls the standard error of the output '
                    f'"{name}". Rename one of them.'
                )


def _check(kind: str, name: str) -> None:
    if name in _TAKEN:
        raise InputError(f'The {kind} "{name}" has the name of a column of the store. Rename it.')
    if not name.strip() or len(name) > _LONGEST or _UNPRINTABLE.search(name):
        raise InputError(
            f"The {kind} {name[:_LONGEST]!r} needs another name: 1 to {_LONGEST} characters "
            "that can be printed, on one line."
        )
