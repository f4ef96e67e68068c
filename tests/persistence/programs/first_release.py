"""A program for the first release, which had only TruncatedOLS. It ran at commit ecb895a."""

import copy
import pickle

import numpy as np
from statsmodels.iolib.summary2 import summary_col

from truncmodels import TruncatedOLS, datasets

workers = datasets.load_mroz().query("hours > 0")
fit = TruncatedOLS.from_formula("hours ~ educ + age", workers, left=0).fit(cov_type="nonrobust")
for res in (fit, copy.deepcopy(fit), pickle.loads(pickle.dumps(fit))):
    table = res.compare_ols()
    assert list(table) == ["truncated", "truncated_se", "ols", "ols_se", "difference"]
    assert table.to_dict()["truncated"]["educ"] == res.params["educ"]
    effects = res.get_margeff(which="mean")
    assert np.round(effects.margeff, 1).tolist() == [-21.1, 5.2]
    assert effects.summary_frame().to_numpy()[0, 1] == effects.margeff_se[0]
    assert round(res.predict({"educ": [12], "age": [40]}, which="mean")[0]) == 1305
    assert res.wald_test("educ = 0, age = 0").pvalue > 0.05
    assert res.survival_table().copy()["lower"].tolist() == [0]
    assert "educ" in summary_col([res]).as_text()
