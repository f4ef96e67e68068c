"""What the benchmark scripts share. Run one as ``python -m tests.benchmarks.NAME``."""

import argparse
import warnings

import joblib
import numpy as np

from truncmodels import TruncatedOLS
from truncmodels.exceptions import TruncModelsWarning


def samples_per_cell(default):
    parser = argparse.ArgumentParser()
    parser.add_argument("--samples", type=int, default=default)
    return parser.parse_args().samples


def fit(y, x, *, method="psgd", cov_type="nonrobust", cov_kwds=None, seed=0, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TruncModelsWarning)
        model = TruncatedOLS(y, x, **options)
        return model.fit(
            method, cov_type=cov_type, cov_kwds=cov_kwds, seed=seed, progress=False
        )


def repeat(function, samples, *arguments):
    """``function(seed, *arguments)`` for each seed, as the rows of an array."""
    jobs = (joblib.delayed(function)(seed, *arguments) for seed in range(samples))
    return np.array(joblib.Parallel(-1)(jobs), dtype=float)


def heading(title, *columns):
    print(f"\n{title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
