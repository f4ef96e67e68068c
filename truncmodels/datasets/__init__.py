"""Small real data sets, and a simulator of truncated samples."""

from truncmodels.datasets.loaders import load_breaches, load_galton, load_mroz
from truncmodels.datasets.simulation import simulate

__all__ = ["load_breaches", "load_galton", "load_mroz", "simulate"]
