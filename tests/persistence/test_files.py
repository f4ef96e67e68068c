"""A save never harms an older file, and writes only what the manual lists."""

import copy
import io
import multiprocessing
import os
import pickle

import numpy as np
import patsy
import polars as pl
import pytest
from numpy.testing import assert_allclose

from tests.designs import FORMULA
from tests.helpers import assert_same_fit, quick
from truncmodels import TruncatedOLS, TruncatedOLSResults, datasets
from truncmodels.exceptions import DataWarning


@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_a_failed_save_leaves_the_old_file_and_the_data(res, tmp_path, monkeypatch, step):
    def fail(*arguments):
        raise OSError("No space left on device")

    path = tmp_path / "fit.pickle"
    res.save(path)
    before = path.read_bytes()
    monkeypatch.setattr(os, step, fail)
    with pytest.raises(OSError, match="No space"):
        res.save(path, remove_data=True)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]
    assert len(res.resid) == 400


def test_links_permissions_compression_and_open_files(res, tmp_path):
    real, link, packed = (tmp_path / name for name in ("real", "link", "fit.gz"))
    real.touch(0o600)
    link.symlink_to(real)
    buffer = io.BytesIO()
    for target in (link, str(packed), buffer):
        res.save(target)
    assert link.is_symlink() and real.stat().st_mode & 0o777 == 0o600
    for source in (real, str(packed), io.BytesIO(buffer.getvalue())):
        assert_same_fit(TruncatedOLSResults.load(source), res)


def test_a_function_that_refuses_to_be_saved_brings_a_warning(frame, tmp_path):
    lock = multiprocessing.Lock()

    def double(x):
        with lock:
            return 2 * x

    res = quick("y ~ double(x1)", frame, left=1)
    with pytest.warns(DataWarning, match="will not predict"):
        res.save(tmp_path / "fit.pickle")
    assert_same_fit(TruncatedOLSResults.load(tmp_path / "fit.pickle"), res)


@pytest.mark.parametrize("remove_data", [False, True])
@pytest.mark.parametrize(
    "term",
    [
        "I(age - full.age.mean())",
        "I(age > np.quantile(full['age'], 0.3))",
        "np.searchsorted(np.sort(full.age), age)",
        "z(age)",
        "from_dict(age)",
        "from_polars(age)",
        "age.map(by_age['educ'])",
        "look_up(age)",
    ],
)
def test_other_columns_of_a_table_that_the_formula_mentions(workers, term, remove_data):
    full = datasets.load_mroz().assign(ssn=lambda d: [f"SECRET{i}" for i in d.index])
    full = full.set_axis("SECRET-LABEL" + full.index.astype(str))
    columns, table, by_age = (
        full.to_dict("list"),
        pl.from_pandas(full),
        full.groupby("age").max(),
    )
    functions = {
        "z": lambda v: (v - full.age.mean()) / full["age"].std(),
        "from_dict": lambda v: v - np.mean(columns["age"]),
        "from_polars": lambda v: v - table["age"].mean(),
        "look_up": lambda v: by_age.loc[v, "educ"].to_numpy(),
    }
    scope = patsy.EvalEnvironment([{"np": np, "full": full, "by_age": by_age, **functions}])
    model = TruncatedOLS.from_formula(f"hours ~ {term}", workers, left=0, eval_env=scope)
    res, file = model.fit(cov_type="HC0"), io.BytesIO()
    expected = res.predict(workers[:9])
    res.save(file, remove_data)
    assert b"SECRET" not in file.getvalue()
    assert_allclose(pickle.loads(file.getvalue()).predict(workers[:9]), expected)
    if remove_data and "full" in term and "sort" not in term:
        assert len(file.getvalue()) < 8000  # Two fits, and none of the table's 753 rows.


def test_the_labels_of_rows_left_out_are_not_saved(frame):
    used = frame["k"] > 0
    data = frame.set_axis(np.where(used, "row", "SECRET") + frame.index.astype(str))
    for given in (data, data.set_index("g", append=True)):
        assert b"SECRET" not in pickle.dumps(quick(FORMULA, given, subset=used.to_numpy()))


def test_copied_and_loaded_models_find_their_groups(frame):
    model = TruncatedOLS.from_formula(FORMULA, frame, frame["k"] > 0, left=1)

    def clustered(model, groups):
        return model.fit(cov_type="cluster", cov_kwds={"groups": groups})

    expected, loaded = clustered(model, "cluster"), pickle.loads(pickle.dumps(model))
    for twin in (copy.copy(model), copy.deepcopy(model), copy.deepcopy(expected).model):
        assert_same_fit(clustered(twin, "cluster"), expected)
    for groups in (frame["cluster"], frame["cluster"].to_numpy(), frame["cluster"][::-1]):
        assert_same_fit(clustered(loaded, groups), expected)
    with pytest.raises(ValueError, match="a saved model keeps only the columns"):
        clustered(loaded, "cluster")
