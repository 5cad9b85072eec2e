import numpy as np
from scipy import stats

from farm.core.seeds import run_seeds


def grid(points, replicates):
    return np.repeat(np.arange(points), replicates), np.tile(np.arange(replicates), points)


def test_no_two_runs_share_a_seed_in_wide_or_deep_experiments():
    pairs = [grid(300_000, 2), grid(700, 700), grid(2, 300_000)]
    point, replicate = np.hstack(pairs)
    seeds = run_seeds(5, point, replicate, common=False)
    assert len(set(seeds.tolist())) == len(set(((point << 32) + replicate).tolist()))
    assert seeds.min() >= 1
    assert seeds.max() < 2**31


def test_pairs_at_the_limit_and_past_it_stay_in_range():
    point = np.array([0, 2**13 - 1, 2**26 - 1, 2**26 + 5, 10**7])
    replicate = np.array([2**26 - 1, 2**13 - 1, 0, 9, 10**6])
    seeds = run_seeds(0, point, replicate, common=False)
    assert len(set(seeds)) == 5
    assert ((seeds > 0) & (seeds < 2**31)).all()


def test_seeds_look_random_and_follow_the_experiments_seed():
    first, second = (run_seeds(seed, *grid(100, 100), common=False) for seed in (0, 1))
    assert stats.kstest(first / 2**31, "uniform").pvalue > 0.01
    assert abs(np.corrcoef(first[1:], first[:-1])[0, 1]) < 0.03
    assert len(np.intersect1d(first, second)) < 3


def test_common_random_numbers_ignore_the_point():
    seeds = run_seeds(0, *grid(4, 3), common=True).reshape(4, 3)
    assert (seeds == seeds[0]).all()
    assert len(set(seeds[0])) == 3
