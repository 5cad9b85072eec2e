"""Optuna's `trials_dataframe`, and the CSV of its dashboard."""

import re
from collections.abc import Sequence

from farm.files.layouts._base import Layout, Roles, column

_PARAMETER = re.compile(r"params[_ ]|param ", re.IGNORECASE)
_OUTPUT = re.compile(r"user[_ ]attrs[_ ]|userattribute |values[_ ](?=\D)", re.IGNORECASE)
_BOOKS = re.compile(r"datetime[_ ]|duration$|system[_ ]attrs[_ ]", re.IGNORECASE)
# A pruned trial has a value, but from some step before its end.
_STATES = {"complete": True, "running": None, "waiting": None}


class Optuna(Layout):
    def roles(self, names: Sequence[str]) -> Roles | None:
        factors = [name for name in names if _PARAMETER.match(name)]
        run, state = column(names, "number"), column(names, "state")
        if not factors or not (run and state):
            return None
        prefixes = {name: _PARAMETER.match(name) or _OUTPUT.match(name) for name in names}
        return Roles(
            run,
            state=state,
            states=_STATES,
            ignored=[name for name in names if _BOOKS.match(name)],
            factors=factors,
            short={name: name[found.end() :] for name, found in prefixes.items() if found},
        )
