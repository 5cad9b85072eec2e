"""What a real R prints."""

import shutil
import subprocess

import numpy as np
import pytest

from simulators._outputs import read_outputs

BOTH = {"peak": 299, "day": 31.5}
ILL = {"ill": [1, 4, 9]}
WIDE = {f"long_name_{i}": 1234.5 * i for i in range(1, 15)}
# By R code, the outputs that are asked for and those that must come.
FORMS = {
    "299": ((), {"y": 299}),
    'cat("peak:", 299)': ((), {"peak": 299}),
    'paste("peak:", 299)': ((), {"peak": 299}),
    "data.frame(peak = 299, day = 31.5)": ((), BOTH),
    "cbind(peak = 299, day = 31.5)": ((), BOTH),
    "c(peak = 299, day = 31.5)": ((), BOTH),
    "list(peak = 299, day = 31.5)": ((), BOTH),
    "write.csv(data.frame(peak = 299, day = 31.5))": ((), BOTH),
    "c(299, 31.5)": (list(BOTH), BOTH),
    "cat(299, 31.5)": (list(BOTH), BOTH),
    "c(peak = 299, day = NA)": ((), {"peak": 299, "day": np.nan}),
    'as.data.frame(as.list(setNames(1:14 * 1234.5, paste0("long_name_", 1:14))))': ((), WIDE),
    "seq(0.5, 40)": ((), {"y": np.arange(0.5, 40)}),
    "data.frame(day = 1:3, ill = c(1, 4, 9))": ((), ILL),
    "cbind(time = 1:12, ill = (1:12)^2)": ((), {"ill": np.arange(1, 13) ** 2}),
    "ts(c(1, 4, 9))": (["ill"], ILL),
    "list(peak = 9, ill = ts(c(1, 4, 9)))": ((), {"peak": 9} | ILL),
}
REFUSED = "matrix(1:6, 2)"


@pytest.fixture(scope="module")
def printed(tmp_path_factory):
    if not shutil.which("Rscript"):
        pytest.skip("there is no Rscript on PATH")
    folder = tmp_path_factory.mktemp("r")
    files = {code: folder / f"{i}.txt" for i, code in enumerate([*FORMS, REFUSED])}
    script = "".join(f'sink("{file.name}")\n{code}\nsink()\n' for code, file in files.items())
    (folder / "forms.R").write_text(script)
    subprocess.run(["Rscript", "forms.R"], cwd=folder, check=True)
    return files


@pytest.mark.parametrize("code", FORMS)
def test_each_form_is_read(printed, code):
    wanted, expected = FORMS[code]
    found = read_outputs(printed[code], "auto", wanted)
    assert list(found) == list(expected)
    for name, value in expected.items():
        np.testing.assert_array_equal(found[name], value)


def test_a_matrix_without_names_is_refused(printed):
    with pytest.raises(ValueError, match="Have the program write"):
        read_outputs(printed[REFUSED], "auto", ())
