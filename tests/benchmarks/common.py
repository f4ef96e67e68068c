"""What the benchmark scripts share. Run one as ``python -m tests.benchmarks.NAME``."""

import argparse
import warnings

import joblib
import numpy as np

from truncmodels import TruncatedOLS
from truncmodels.exceptions import TruncModelsWarning


def run(*parts, samples=None, data=None):
    """Run the parts named on the command line, or all of them; on ``data`` if there is any."""
    parser, by_name = argparse.ArgumentParser(), {part.__name__: part for part in parts}
    parser.add_argument("--only", nargs="+", choices=by_name, default=list(by_name))
    if samples:
        parser.add_argument("--samples", type=int, default=samples, help="in each cell")
    options = vars(parser.parse_args())
    for name in options.pop("only"):
        by_name[name](**options) if data is None else by_name[name](data)


def fit(y, x, *, method="psgd", cov_type="nonrobust", cov_kwds=None, seed=0, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TruncModelsWarning)
        model = TruncatedOLS(y, x, **options)
        return model.fit(
            method, cov_type=cov_type, cov_kwds=cov_kwds, seed=seed, progress=False
        )


def warned(res, *phrases):
    """Whether the summary repeats a warning with one of the phrases."""
    return any(phrase in f"Warning: {text}" for text in res._fit.warnings for phrase in phrases)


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
