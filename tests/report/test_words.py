import pytest

from farm.report._words import estimate, in_prose, number, rough_percent


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.0, "0"),
        (-0.5, "−0.5"),
        (1234567.8, "1,234,568"),
        (0.99996, "1"),
        (2.5e-7, "2.5e-07"),
        (100.0, "100"),
    ],
)
def test_numbers(value, text):
    assert number(value) == text


def test_a_mean_has_the_digits_that_its_interval_supports():
    assert estimate(10000000.2341, 10000000.2218, 10000000.2464) == "10,000,000.234 ± 0.012"
    assert estimate(3.14159, float("nan"), float("nan")) == "3.14159"
    assert estimate(0.1, 0.0, 0.42) == "0.1 (0 to 0.42)"


def test_a_share_is_never_rounded_to_all_or_nothing():
    shares = [rough_percent(each) for each in (1e-6, 0.004, 0.5, 0.996, 0.99999)]
    assert shares == ["under 0.1%", "0.4%", "50%", "99.6%", "over 99.9%"]


def test_lists():
    assert [in_prose("abcde"[:n], 2) for n in (1, 3, 5)] == ["a", "a, b and c", "a, b and 3 more"]
