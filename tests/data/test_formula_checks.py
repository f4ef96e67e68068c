import pytest

from truncmodels import TruncatedOLS


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        ("hours ~ exper + I(exper^2)", "not a power"),
        ("hours ~ exper + exper^2", "not a power"),
        ("hours ~ np.log(2^kidslt6)", "not a power"),
        ("hours ~ I(age^-1)", "not a power"),
        ("hours ~ exper + exper**3", "write I(exper**3)"),
        ("hours ~ age + exper*exper", "write I(exper**2)"),
        ("hours ~ exper + exper:exper", "write I(exper**2)"),
        ("np.log(hours) - np.log(age) ~ educ", "Write I(np.log(hours) - np.log(age))"),
        ("hours - 1 ~ educ", "Write I(hours - 1)"),
        ("hours ~ educ + age | age", "scale_formula"),
        ("hours ~ .", "Name them"),
    ],
)
def test_a_slip_is_refused_with_advice(workers, formula, advice):
    with pytest.raises(ValueError) as caught:
        TruncatedOLS.from_formula(formula, workers)
    assert advice in str(caught.value)


def test_the_scale_formula_is_checked_too(workers):
    with pytest.raises(ValueError, match="scale_formula=.*not a power"):
        TruncatedOLS.from_formula("hours ~ age", workers, scale_formula="~ I(age^2)")


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("hours ~ exper + I(exper**2)", 3),
        ("hours ~ (educ + age + exper)**2", 7),
        ("hours ~ educ*age - 1", 3),
        ("hours ~ educ:(educ + age)", 3),
        ("I(hours - age) ~ educ", 2),
        ("hours ~ I((age > 40) | (educ > 12))", 2),
        ("hours ~ I((age > 40) ^ (educ > 12))", 2),
        ("hours ~ Q('age^2')", 2),
    ],
)
def test_their_neighbours_are_accepted(workers, formula, columns):
    data = workers.assign(**{"age^2": workers["age"] ** 2})
    assert TruncatedOLS.from_formula(formula, data).exog.shape[1] == columns
