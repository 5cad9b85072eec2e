"""Mesa's `batch_run`: a row per run, step and agent, with the parameters before the reporters."""

from collections.abc import Sequence

from farm.files.layouts._base import Layout, Roles, column


class Mesa(Layout):
    def roles(self, names: Sequence[str]) -> Roles | None:
        run, step, agent = (column(names, name) for name in ("RunId", "Step", "AgentID"))
        if not run or not (step or agent):
            return None
        replicate, seed = column(names, "iteration"), column(names, "seed", "rng")
        return Roles(run, step, agent, replicate, seed)
