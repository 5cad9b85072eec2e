"""A small study, and a profile for it, for the tests of batch systems."""

import re
from pathlib import Path

DEPLOY = Path(__file__).parents[3] / "deploy"


def write_study(folder, profile, cluster="", job="SLURM_JOB_ID"):
    """Runs are slow until the file `gate` exists. Returns Python's arguments to run it."""
    (folder / "model.py").write_text(
        "import os, time\ndef model(x):\n"
        "    time.sleep(0 if os.path.exists('gate') else 0.5)\n"
        f"    return {{'y': x, 'job': int(os.environ['{job}'])}}\n"
    )
    (folder / "study.toml").write_text(
        'model = "model.py:model"\nbudget = 400\nfactors.x = { low = 0, high = 1 }\n'
        'strategy.design = "lhs"\n'
    )
    (folder / "site.toml").write_text(profile_with(folder, profile, cluster))
    return "-m", "farm", "run", "study.toml", "--cluster", "site.toml"


def profile_with(folder, profile, lines):
    """A shipped profile with these lines in place of its own, and jobs named after `folder`."""
    text = (DEPLOY / "profiles" / f"{profile}.toml").read_text()
    for line in [f'job_name = "{folder.name}"', *lines.splitlines()]:
        text = re.sub(rf"(?m)^{line.split()[0]} =.*\n", "", text) + line + "\n"
    return text
