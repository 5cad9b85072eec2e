"""Tables whose rows are points: scenarios to run, or places to predict at."""

from pathlib import Path
from typing import Any

import pandas as pd

from farm._siblings import designs
from farm.errors import users_input
from farm.files.tables import read_table


def read_points(path: Path, region: designs.Region, **reading: Any) -> pd.DataFrame:
    numeric = [name for j, name in enumerate(region.names) if j not in region.categorical]
    text = [name for name in region.names if name not in numeric]
    constants = list(region.constants)
    # A factor that applies to some rows alone may be empty in the others.
    partial = [name for name, factor in region.factors.items() if factor.when]
    labelled = {*region.objects, *(k for k in constants if isinstance(region.constants[k], str))}
    frame = read_table(
        path,
        columns=[name for name in region.names if name not in partial],
        optional=[*partial, *constants],
        quiet=partial,
        numeric=numeric,
        text=[*text, *(name for name in constants if name in labelled)],
        **reading,
    )
    with users_input(path):
        region.encode(frame, inside=False)
    return frame
