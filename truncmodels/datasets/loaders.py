"""The data sets shipped with the package."""

from importlib import resources
from typing import Any

import pandas as pd


def _read(name: str, **options: Any) -> pd.DataFrame:
    with (resources.files(__package__) / "data" / f"{name}.csv").open("rb") as file:
        return pd.read_csv(file, **options)


def load_galton() -> pd.DataFrame:
    """Heights in inches of 934 adult children from 205 families. Not truncated.

    Returns
    -------
    DataFrame
        ``family``; the heights ``father``, ``mother``, ``midparentHeight`` and
        ``childHeight``; ``children`` in the family; ``childNum``; ``gender``.

    Notes
    -----
    Collected by Francis Galton (1886) and transcribed from his notebooks by James
    Hanley (2004). Taken from ``GaltonFamilies`` in the R package HistData.
    """
    return _read("galton", dtype={"family": str})


def load_mroz() -> pd.DataFrame:
    """Labour supply of 753 married women in 1975. The first 428 worked.

    Returns
    -------
    DataFrame
        Among others: annual ``hours``; hourly ``wage``; children under six,
        ``kidslt6``, and older, ``kidsge6``; ``age``; years of ``educ`` and
        ``exper``; and other household income in thousands, ``nwifeinc``.

    Notes
    -----
    Drawn from the Panel Study of Income Dynamics by Thomas Mroz (1987),
    Econometrica 55(4), as distributed with Wooldridge's *Introductory
    Econometrics*.
    """
    return _read("mroz")


def load_breaches() -> pd.DataFrame:
    """1,151 breaches of US health data, 2009 to 2015. Truncated by law.

    Only breaches that affect 500 people or more are listed.

    Returns
    -------
    DataFrame
        The number of ``individuals`` affected, the ``date`` of the report, the
        ``entity_type``, the ``breach_type`` and ``location`` of the data (each a
        comma-separated list), and whether a ``business_associate`` was involved.

    Notes
    -----
    Published by the Office for Civil Rights of the US Department of Health and
    Human Services. Taken from ``HHSCyberSecurityBreaches`` in the R package Ecdat.
    """
    return _read("breaches", parse_dates=["date"])
