"""Quantile fits whose standard errors mean nothing or do not exist, and notes on those."""

import re

import numpy as np
import pandas as pd
import pytest

from tests.helpers import text, tolerating
from truncmodels import Heckman, Tobit, TruncatedOLS, datasets
from truncmodels.exceptions import DataWarning, ExtrapolationWarning

MROZ = datasets.load_mroz()


def test_ties_bring_a_warning_whose_remedy_works():
    rng, how = np.random.default_rng(0), {"method": "clad", "cov_kwds": {"reps": 50}}
    k = (2 * rng.normal(size=6000)).round()
    data = pd.DataFrame(
        {"k": k, "y": (2 + 0.55 * k + 2 * rng.normal(size=6000)).round().clip(0)}
    )
    with pytest.warns(DataWarning, match="tied values.*up to 0.5 either way.*inwards by 0.5"):
        tied = Tobit.from_formula("y ~ k", data, left=0).fit(**how)
    assert tied.params["k"] == pytest.approx(0.5)
    data["y"] += rng.uniform(-0.5, 0.5, 6000) * (data["y"] > 0)
    res = Tobit.from_formula("y ~ k", data, left=0.5).fit(**how)
    assert abs(res.params["k"] - 0.55) < 3 * res.bse["k"]


def test_too_few_refits_are_said_to_leave_no_errors():
    data = MROZ.assign(young=1 * (MROZ["kidslt6"] > 0))
    model = Tobit.from_formula("hours ~ educ + exper + young", data, left=0)
    with pytest.warns(ExtrapolationWarning, match="so there are no standard errors"):
        res = model.fit(method="clad", cov_kwds={"reps": 50})
    assert res.bse.isna().all()
    assert not re.search("too small|sandwich", text(res))


def test_no_note_describes_errors_that_were_not_asked_for(short):
    select = "inlf ~ educ + age + kidslt6"
    learned = TruncatedOLS.from_formula("childHeight ~ father + gender", short)
    with tolerating():
        fits = [
            Heckman.from_formula("lwage ~ educ", MROZ, select_formula=select).fit(
                "twostep", cov_type="none"
            ),
            Tobit.from_formula("hours ~ educ + exper", MROZ, left=0).fit(cov_type="none"),
            *(learned.fit(method, cov_type="none") for method in ("psgd", "robust")),
        ]
    for res in fits:
        notes = res.summary().extra_txt.replace("No standard errors were asked for.", "")
        assert not re.search("[Ss]tandard errors|intervals", notes)
