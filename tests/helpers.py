"""Shorthands and independent calculations for the tests."""

import ast
import re
import warnings
from contextlib import contextmanager

import numpy as np
import pytest
from numpy.testing import assert_allclose

from truncmodels import TruncatedOLS
from truncmodels.exceptions import TruncModelsWarning

HEIGHTS = "childHeight ~ father + mother + gender"


#: For a test whose small or misspecified samples rest on the tail, and that is
#: about another thing.
any_tail = pytest.mark.filterwarnings("ignore:.*assumed tail")


def quick(formula, data, **options):
    """A fit without the bootstrap; the formula sees the caller's names."""
    model = TruncatedOLS.from_formula(formula, data, eval_env=1, **options)
    return model.fit(cov_type="HC0" if "sample_weights" in options else "nonrobust")


def said(formula, data, fit=None, **options):
    """A fit, and the warnings that it gave in order."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = TruncatedOLS.from_formula(formula, data, eval_env=1, **options)
        return model.fit(**({"cov_type": "nonrobust"} if fit is None else fit)), caught


def named_options(message):
    """The keywords that a warning says to pass."""
    call = ast.parse(f"f({re.search('pass (.*), which', message)[1]})", mode="eval").body
    return {keyword.arg: ast.literal_eval(keyword.value) for keyword in call.keywords}


@contextmanager
def tolerating(*categories):
    """Let some of the package's warnings, or all, pass."""
    with warnings.catch_warnings():
        for category in categories or [TruncModelsWarning]:
            warnings.simplefilter("ignore", category)
        yield


def text(res):
    """The summary on one line."""
    return " ".join(str(res.summary()).split())


def assert_same_fit(got, expected, rtol=1e-6):
    assert_allclose(got.params, expected.params, rtol=rtol)
    assert_allclose(got.bse, expected.bse, rtol=10 * rtol)
    assert_allclose(got.llf, expected.llf, rtol=rtol)
    assert_allclose(got.survival_set.intervals, expected.survival_set.intervals, rtol=rtol)
    assert got.nobs == expected.nobs


def assert_errors_agree(res, expected, rows=slice(None)):
    """Within three times a bootstrap's own noise, and what a finite sample adds.

    That is 5%, or with few clusters the parameters' share of them.
    """
    finite = max(0.05, len(res.params) / res.cov_kwds.get("clusters", res.nobs))
    noise = 3 / np.sqrt(2 * res.cov_kwds["reps"]) if res.cov_type == "bootstrap" else 0
    assert_allclose(np.asarray(res.bse)[rows], expected, rtol=finite + noise)


def counterpart(res):
    """The formula that estimates the same thing as a fit's bootstrap or jackknife."""
    if res.cov_kwds.get("kind") == "parametric":
        return res.model.fit(cov_type="nonrobust").bse
    groups = res._fit.groups
    cluster = {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
    return res.model.fit(**({"cov_type": "HC0"} if groups is None else cluster)).bse


def jacobian(function, at, step=1e-5):
    """Central differences, with the argument along the last axis."""
    at = np.asarray(at, dtype=float)
    moves = step * np.eye(len(at))
    columns = [np.asarray(function(at + h)) - np.asarray(function(at - h)) for h in moves]
    return np.stack(columns, axis=-1) / (2 * step)
