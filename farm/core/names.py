"""Names on disk: those that a factor or an output may have, and those beside a store."""

import re
from collections.abc import Collection, Iterable
from pathlib import Path

from farm.errors import InputError

RUN_COLUMNS = ("point", "replicate", "seed", "seconds", "status")
_TAKEN = {*RUN_COLUMNS, "run", "rng", "n_ok", "n_failed", "simfarm", "zarr.json"}
_UNSAFE = re.compile(r'[/\\:*?"<>|\x00-\x1f\x7f]|^\.|^__|^\s|[\s.]$|^$')
_LONGEST = 200


def beside(store: Path, suffix: str) -> Path:
    """A path next to a store. Only ".zarr" is cut off: "rho0.5" and "rho0.9" must stay apart."""
    store = store.resolve()
    return store.with_name(store.name.removesuffix(".zarr") + suffix)


def check_factor_names(names: Iterable[str]) -> None:
    for name in names:
        _check("factor", name)


def check_output_names(names: Collection[str], factors: Collection[str]) -> None:
    for name in names:
        _check("output", name)
    check_distinct(names, factors)


def check_distinct(names: Collection[str], factors: Collection[str]) -> None:
    for name in names:
        if name in factors:
            raise InputError(f'The output "{name}" has the name of a factor. Rename one of them.')
        for derived in (f"{name}_sd", f"{name}_se"):
            if derived in names or derived in factors:
                raise InputError(
                    f'"{derived}" is what simfarm calls the standard error of the output '
                    f'"{name}". Rename one of them.'
                )


def _check(kind: str, name: str) -> None:
    if name in _TAKEN:
        raise InputError(f'The {kind} "{name}" has the name of a column of the store. Rename it.')
    if _UNSAFE.search(name) or len(name.encode()) > _LONGEST:
        raise InputError(
            f"The {kind} {name!r} cannot name a folder of the store. Rename it: at most {_LONGEST} "
            'bytes, none of / \\ : * ? " < > |, no dot or space at either end, no leading __.'
        )
