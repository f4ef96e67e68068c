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
        - ``childHeight``: the child's height, most often to a whole or half inch.
        - ``father``, ``mother``: the parents' heights.
        - ``midparentHeight``: the mean of the father's height and 1.08 times the mother's.
        - ``gender``: ``"female"`` or ``"male"``.
        - ``family``: the family's label, for clusters and panels.
        - ``children``, ``childNum``: the number of children in the family, and this child's
          number among them.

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
        - ``inlf``: 1 if she worked for pay in 1975, and 0 if not.
        - ``hours``: the hours that she worked in that year.
        - ``wage``, ``lwage``: her earnings in dollars over those hours, and the log of that.
          They are missing if she did not work.
        - ``repwage``: the hourly wage that she reported when she was interviewed in 1976.
        - ``age``, ``educ``: her age, and her years of schooling.
        - ``exper``, ``expersq``: the years that she has worked, and their square.
        - ``kidslt6``, ``kidsge6``: her children under six, and those from six to eighteen.
        - ``hushrs``, ``husage``, ``huseduc``, ``huswage``: her husband's hours, age, schooling
          and hourly wage.
        - ``faminc``: the family's income in dollars.
        - ``nwifeinc``: that income without her own earnings, in thousands of dollars.
        - ``mtr``: the marginal rate of federal tax that she faced, as Mroz coded it.
        - ``motheduc``, ``fatheduc``: her parents' years of schooling.
        - ``unem``: the unemployment rate in her county, in percent.
        - ``city``: 1 if she lived in a metropolitan area.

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
        - ``individuals``: the number of people affected.
        - ``date``: when the breach was reported.
        - ``entity_type``: who held the data. That is a provider, a health plan, a clearing
          house or a business associate.
        - ``breach_type``, ``location``: what happened, and where the data was kept. Each may
          list several, with commas.
        - ``business_associate``: whether a contractor was involved.

    Notes
    -----
    Published by the Office for Civil Rights of the US Department of Health and
    Human Services. Taken from ``HHSCyberSecurityBreaches`` in the R package Ecdat.
    """
    return _read("breaches", parse_dates=["date"])
