"""The keys of a saved file change only together with the format's number."""

import json
from pathlib import Path

import numpy as np

from tests.designs import FORMULA, draw
from tests.helpers import tolerating
from truncmodels import Heckman, Hurdle, IntervalRegression, Tobit, TruncatedOLS
from truncmodels.persistence import codec, saving

#: By format number. An entry is never edited once a release has written that format.
LAYOUTS = Path(__file__).with_name("layouts.json")
# Below these, the keys are the user's own names.
NAMED = {"factors", "codings", "objects", "variables"}


def fits():
    data = draw("none", 1500).assign(id=lambda d: d.index // 4, g=lambda d: d.index % 2, w=1)
    cut, how = data.query("y > 1"), {"cov_type": "HC1"}
    leaky, binned = data.query("y > 1 or id % 5 == 0"), data.assign(y=data["y"].round())
    truncated = TruncatedOLS.from_formula
    yield truncated(FORMULA, cut, scale_formula="~ x1").fit(cov_kwds={"reps": 5})
    yield truncated(FORMULA, cut, survival_by="g", freq_weights="w").fit("robust", **how)
    yield truncated(FORMULA, leaky, left=1, edges="leaky", sample_weights="w").fit(**how)
    yield truncated(FORMULA, binned, left=1, rounding=1, drop_outside=True).fit(**how)
    yield truncated(FORMULA, cut, left=1, absorb="id").fit()
    yield truncated(FORMULA, data.query("y > x2"), limit_formula="~ x2").fit(**how)
    yield truncated(FORMULA, cut, population=data["y"]).fit(**how)
    yield truncated(FORMULA, leaky, survival_function=lambda y: 0.2 + 0.8 * (y > 1)).fit(**how)
    on_z = {"response_se": "w", "limits_on": "z", "left": 1, "edges": "leaky"}
    yield truncated("y ~ 1", leaky, **on_z).fit(**how)
    yield Tobit.from_formula(FORMULA, data[:400], left=0, random_effects="id").fit()
    yield Tobit.from_formula("y ~ x1", data, left=0, first_stage="x1 ~ x2").fit()
    yield Tobit.from_formula(FORMULA, data[:400], left=0).fit("clad", cov_type="none")
    yield Hurdle.from_formula(FORMULA, data).fit()
    skewed = data.assign(y=np.exp(-(data["x2"] ** 2) * 2) * (data["y"] > 0))
    yield Hurdle.from_formula("y ~ x1", skewed, dist="lognormal").fit()
    yield IntervalRegression.from_formula("y + I(y + 1) ~ x1", binned).fit()
    yield Heckman.from_formula("y ~ x1", data, select_formula="I(x2 + g > y) ~ x2").fit()


def keys(state, path=""):
    if isinstance(state, dict):
        for key, value in state.items():
            yield f"{path}/{key}"
            yield from keys(value, f"{path}/{key}") if key not in NAMED else ()
    elif isinstance(state, list | tuple):
        for value in state:
            yield from keys(value, path)


def saved_keys():
    found = set()
    with tolerating():
        for res in fits():
            found |= set(keys(codec.decode(res.__reduce__()[1][2])))
            res.remove_data()
            found |= set(keys(codec.decode(res.__reduce__()[1][2])))
    return sorted(found)


def test_the_keys_are_those_of_this_formats_number():
    known = json.loads(LAYOUTS.read_text())
    assert saved_keys() == known[str(saving.FORMAT_VERSION)], (
        "The saved keys changed. Raise FORMAT_VERSION, add a step to saving._UPGRADES, and add "
        "saved_keys() to layouts.json under the new number."
    )
