"""The summary's notes on rows and ends that the learner treated specially."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from truncmodels import messages
from truncmodels.data.spec import EstimationData
from truncmodels.learner import LearnedSet
from truncmodels.notes import Note


def about_outliers(
    data: EstimationData, response: str, learned: LearnedSet, sharpened: bool
) -> Iterator[Note]:
    """The summary's note on the rows set aside, with any soft ends ``sharpened`` or not."""
    rows = learned.set_aside
    if rows is None:
        return
    y = data.sample.recorded()[rows]
    counts = data.sample.counts
    total = len(rows) if counts is None else counts[rows].sum()
    if sharpened:
        yield Note(
            f"Left out of the fit: {messages.rows(total)} whose {response!r} is where the rows "
            "thin out, since this method needs sharp ends."
        )
        return
    shown = [
        f"{messages.plain(label)!r} ({value:g})"
        for label, value in zip(data.index[rows[:5]], y)
    ]
    more = f" and {len(rows) - len(shown):,} more" if len(rows) > len(shown) else ""
    yield Note(
        f"Set aside as outliers, and left out of the fit: {messages.rows(total)} whose "
        f"{response!r} is beyond a cut or far from all the others. Labels and values: "
        f"{', '.join(shown)}{more}."
    )


def about_skew(
    skew: Callable[[], tuple[str, float]], response: str, learned: LearnedSet
) -> Iterator[Note]:
    """The summary's note on a transformation that fits far better."""
    term, gain = skew() if learned.is_skewed else ("", 0.0)
    if term:
        yield Note(
            f"{response!r} is skewed: {term.format(response)} fits far better, by {gain:,.0f} "
            "in log-likelihood. Skew can imitate a cut, so only cuts that hold under a "
            "transformation are reported.",
            'To fit that log, pass dist="lognormal".' if term == "np.log({})" else "",
        )


def about_short_tails(
    data: EstimationData, response: str, learned: LearnedSet
) -> Iterator[Note]:
    """The summary's note on each end that was left open although the rows stop early."""
    outer = learned.survival_set.intervals.ravel()[[0, -1]]
    for value in learned.short_tails:
        side = int(value > data.sample.on_limits_scale().response.mean())
        if np.isinf(outer[side]):
            yield Note(
                f"{response!r} stops at {data.sample.transformation.back(value):g}, sooner "
                "than the model expects. The model fits poorly elsewhere too, so this was read "
                "as a short tail and not as a cut.",
                f"If it is a cut, give the limit as {('left', 'right')[side]}=.",
            )
