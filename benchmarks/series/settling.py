"""How often the waits of a queue are said never to settle. Above a load of 1 they never do."""

import numpy as np

from farm.stats.steady import warm_up

QUEUES = (0.5, 2000), (0.8, 5000), (0.9, 20_000), (1.05, 2000), (1.2, 500)
REPLICATES, STUDIES = (1, 3, 10), 400


def waits(load, customers, rng):
    walk = np.cumsum(rng.exponential(1, customers) - rng.exponential(1 / load, customers))
    return walk - np.minimum(np.minimum.accumulate(walk), 0)


def main():
    rng = np.random.default_rng(0)
    print("| Load | Customers | 1 replicate | 3 | 10 |\n|---|---|---|---|---|")
    for load, customers in QUEUES:
        shares = []
        for count in REPLICATES:
            studies = ([waits(load, customers, rng) for _ in range(count)] for _ in range(STUDIES))
            shares.append(f"{np.mean([not warm_up(each).settled for each in studies]):.1%}")
        print(f"| {load} | {customers:,} | {' | '.join(shares)} |")


if __name__ == "__main__":
    main()
