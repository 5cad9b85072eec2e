"""Runs' files and printed lines, and series from a real program."""

import os
import sys
from pathlib import Path

import numpy as np
import pytest

import farm

DESIGN = {"x": farm.Integer(0, 2)}, farm.Fixed("factorial", levels=3)


def run(model, **settings):
    settings = {"store": "s.zarr", "cluster": "serial", "progress": False} | settings
    result = farm.run(model, *DESIGN, **settings)
    return result, result.runs.x.values.tolist()


def chatty(x, folder):
    print(f"at {x}")
    os.system(f"echo child of {x} >&2")
    (folder / "trace.txt").write_text(str(x))
    return os._exit(3) if x == 1 else x


def test_a_python_models_files_and_lines_are_found_by_run_number(folder, command):
    result, xs = run(chatty, keep=True)
    assert sorted(result.runs.status.values) == ["crash", "ok", "ok"]
    for number, x in enumerate(xs):
        kept = {file.name: file.read_text() for file in result.folder(number).iterdir()}
        assert kept == {
            "trace.txt": str(x),
            "farm-stdout.txt": f"at {x}\n",
            "farm-stderr.txt": f"child of {x}\n",
        }
    told = command("files", "s.zarr", xs.index(1)).out
    assert "trace.txt (1 byte)" in told
    assert "ends:\nat 1\n" in told


def test_without_keep_the_folder_is_temporary(folder):
    result, _ = run(lambda x, folder: {"x2": 2 * x, "where": str(folder)})
    assert not any(Path(each).exists() for each in result.runs["where"].values)
    with pytest.raises(farm.InputError, match="Set keep"):
        result.folder(0)


def test_a_program_gives_series_and_its_folder_is_kept(folder):
    script = (
        "import sys\nprint('day,ill')\nfor d in (1, 3): print(d, d * int(sys.argv[1]), sep=',')"
    )
    Path("sim.py").write_text(script)
    result, xs = run(farm.Command([sys.executable, "-S", "sim.py", "{x}"]), keep=True)
    np.testing.assert_array_equal(result.runs.ill.sel(day=3), 3 * np.array(xs))
    assert (result.folder(xs.index(2)) / "farm-stdout.txt").read_text() == "day,ill\n1,2\n3,6\n"
