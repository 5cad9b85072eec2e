"""Calibrate Mesa's virus on a network to a few counts, check the fit, and try a policy.

The counts in virus.csv are made up: they come from one run at spread = 0.12, recovery = 0.25 and
resistance = 0.4. Needs `pip install "mesa[network]"`. Run it with: python examples/virus.py
"""

from pathlib import Path

from mesa.examples.basic.virus_on_network.model import VirusOnNetwork

import farm


def virus(spread, recovery, resistance, seed, checks=0.4):
    model = VirusOnNetwork(
        num_nodes=200,
        avg_node_degree=5,
        initial_outbreak_size=5,
        virus_spread_chance=spread,
        virus_check_frequency=checks,
        recovery_chance=recovery,
        gain_resistance_chance=resistance,
        seed=seed,
    )
    for _ in range(40):
        model.step()
    return model.datacollector.get_model_vars_dataframe()[["Infected", "Resistant"]]


factors = {"spread": (0.02, 0.4), "recovery": (0.05, 0.6), "resistance": (0.05, 0.9)}
strategy = farm.Calibrate(Path(__file__).with_suffix(".csv"))
result = farm.run(virus, factors, strategy, budget=200, store="virus.zarr")
print(result.conclusion)
result.report("virus.html")

# Real runs at the samples: as things are, and with computers checked twice as often.
samples = result.conclusion.samples.head(40)
for checks in (0.4, 0.8):
    forecast = farm.run(
        virus,
        factors | {"checks": checks},
        farm.Fixed(samples),
        store=f"virus-{checks}.zarr",
        outputs={"peak": "max(Infected)"},
    )
    low, middle, high = forecast.runs["peak"].quantile([0.05, 0.5, 0.95]).values
    print(f"With checks = {checks}, the peak is {middle:.0f} infected ({low:.0f} to {high:.0f}).")
