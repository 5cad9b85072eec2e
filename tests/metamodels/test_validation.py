import numpy as np
import pytest
from sklearn.linear_model import LinearRegression

from farm.metamodels.kriging import Kriging
from farm.metamodels.validation import Validation, holdout, leave_one_out


def test_measures_follow_their_definitions():
    observed, predicted = np.array([1.0, 2, 3, 6]), np.array([1.0, 5, 3, 2])
    check = Validation(np.arange(4), observed, predicted, np.full(4, 3.0), np.full(4, 16.0))
    assert (check.l1, check.l2, check.linf) == (7, 5, 4)
    assert (check.eimse, check.max_squared_error) == (6.25, 16)
    assert check.q_squared == pytest.approx(1 - 25 / 14)
    assert check.standardised == pytest.approx([0, -0.6, 0, 0.8])


def test_any_regressor_gives_its_press_residuals():
    rng = np.random.default_rng(0)
    X, y = rng.random((12, 2)), rng.random(12)
    terms = np.column_stack([np.ones(12), X])
    hat = terms @ np.linalg.pinv(terms)
    press = (y - hat @ y) / (1 - hat.diagonal())
    assert leave_one_out(LinearRegression(), X, y).residuals == pytest.approx(press)
    # Replicates leave together, so doubling every run changes nothing.
    twice = leave_one_out(LinearRegression(), np.tile(X, (2, 1)), np.tile(y, 2), rows=[3, 17])
    assert twice.residuals == pytest.approx(press[[3, 5]])


def test_closed_form_equals_leaving_each_point_out():
    rng = np.random.default_rng(0)
    X = np.repeat(rng.random((15, 2)), 3, axis=0)
    y = np.sin(5 * X[:, 0]) + X[:, 1] + rng.normal(0, 0.1, 45)
    model = Kriging(noise_model="constant", output_transform="none", bounds=[(0, 1)] * 2)
    check, stored = model.fit(X, y).validate(), model.parameters_
    for i, row in enumerate(check.rows):
        kept = (X[row] != X).any(axis=1)
        mean, std = model.update(X[kept], y[kept], stored).predict(X[[row]], return_std=True)
        assert check.observed[i] == pytest.approx(y[~kept].mean())
        assert check.predicted[i] == pytest.approx(mean[0], abs=1e-6)
        assert check.std[i] == pytest.approx(std[0], rel=0.05)  # the inflation is that of the fit


def test_holdout_scores_a_test_set():
    model = LinearRegression().fit([[0.0], [1.0]], [0.0, 1.0])
    check = holdout(model, [[3.0], [2.0], [3.0]], [5.0, 1.0, 7.0])
    assert check.eimse == pytest.approx(5)
    assert check.max_squared_error == pytest.approx(9)


@pytest.mark.parametrize(
    ("miss", "std", "noise", "words"),
    [
        (0.1, 0.1, 0.0, None),
        (0.8, 0.1, 0.64, None),
        (0.9, 0.9, 0.0, "badly"),
        (1.0, 0.1, 1.0, "little but noise"),
        (0.3, 0.01, 0.0, "too small"),
    ],
)
def test_the_warning_allows_for_noise(miss, std, noise, words):
    observed = np.resize([1.0, -1.0], 40)
    predicted = observed * (1 - miss)
    check = Validation(np.arange(40), observed, predicted, np.full(40, std), np.full(40, noise))
    assert check.warning is None if words is None else words in check.warning
    assert ("Warning" in repr(check)) == (words is not None)


def test_a_bad_fit_says_so_wherever_it_is_shown():
    X = np.random.default_rng(0).random((20, 3))
    model = Kriging().fit(X, np.sin(300 * X.sum(axis=1)))
    warning = model.validate().warning
    assert warning in repr(model)
    assert warning in model._repr_mimebundle_()["text/html"]
    assert "Warning" not in repr(Kriging().fit(X, X.sum(axis=1)))
