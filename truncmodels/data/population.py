"""Reading ``population=``, and checking that it can have produced the sample."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from truncmodels import messages
from truncmodels._typing import Array
from truncmodels.data import columns
from truncmodels.likelihood.sample import Sample
from truncmodels.population import known
from truncmodels.population.chances import Chances, fine_edges
from truncmodels.population.coarse import Bands, lost_moments, with_lost_rows
from truncmodels.population.responses import Responses

_FORMS = (
    "population takes the population's responses, a Series of counts whose index is values or "
    "intervals, or {'mean': ..., 'sd': ...}."
)
_LEAST_ROWS, _LEAST_BANDS = 10, 3
# A Series is read in the way that its index does not suggest if that is this much nearer.
_MUCH_NEARER = 1.5
# A sample is remote if under this share is seen or, with bands or moments, it is this distant.
# It is then on another scale if a conversion leaves no more than this share of its distance.
_LEAST_SHARE, _REMOTE, _CONVERTED = 0.1, 2.7, 0.6
#: What would turn the response into the population's values, and what would undo that.
_CONVERSIONS: dict[str, Callable[[Array], Array]] = {
    "np.log({})": np.exp,
    "np.log10({})": partial(np.power, 10.0),
    "np.exp({})": np.log,
    **{f"{{}} / {unit}": partial(np.multiply, unit) for unit in (100, 1000)},
    **{f"{{}} * {unit}": partial(np.multiply, 1 / unit) for unit in (100, 1000)},
}
# No population produces a sample with this share of its rows beyond its own, if this many of
# its own would be expected there. Nor one whose rows are this many deviations from its mean.
_MOST_BEYOND, _EXPECTED_BEYOND, _FARTHEST = 0.02, 50, 5.0
# An outer edge may have been rounded by this share of the rows' range, as by ``pd.cut``.
_ROUNDED_EDGE = 0.01
# A known share is contradicted if it needs this many times the rows that there are, and by this
# many standard errors.
_TOO_MANY, _ERRORS = 1.25, 4.0


class Moments(NamedTuple):
    """A population of which only the mean and deviation of a ``normal`` are known."""

    normal: Responses


def read_population(
    given: Any, sample: Sample, name: str, share: float | None, missing: str
) -> known.Population:
    """The summary of a population for a sample of the response ``name``."""
    weights = sample.full_weights()
    size = sample.nobs if sample.frequency else weights.sum() ** 2 / (weights @ weights)
    seen = Responses.of(sample.response, sample.weights, size)
    form, source = _form(given, seen, name, missing)
    vagueness, chances = np.zeros((2, 2)), None
    if isinstance(form, Responses):
        stated, chances = form, Chances.of(sample, seen, form, fine_edges(seen, form))
        is_remote = chances.share < _LEAST_SHARE
    else:
        if isinstance(form, Moments):
            stated = form.normal
        else:
            stated, vagueness = form.filled(seen, sample.support.common.intervals.ravel())
            chances = Chances.of(sample, seen, stated, form.parting)
        is_remote = stated.distance(seen) > _REMOTE
    if is_remote:
        _check_scale(stated, seen, name)
    _check_range(form, seen, name)
    if share is not None:
        _check_share(stated, seen, chances, share)
    whole, edges = stated, known.bin_edges(seen, stated)
    if isinstance(form, Moments) and share is not None and share < 1:
        whole = with_lost_rows(stated, seen, share)
    elif isinstance(form, Moments):
        edges = edges[:0]
    return known.Population(
        source,
        stated.mean,
        stated.sd,
        stated.size,
        edges,
        known.bin_moments(whole, edges, stated.mean, stated.sd),
        vagueness,
        chances,
        *known.histogram(seen, stated),
        share or (chances.share if chances else np.nan),
        is_remote,
    )


def _form(
    given: Any, seen: Responses, name: str, missing: str
) -> tuple[Responses | Bands | Moments, str]:
    """The population, and what it was taken to be in words."""
    if isinstance(given, pd.DataFrame) and given.shape[1] == 1:
        given = given.iloc[:, 0]
    if isinstance(given, Mapping):
        if not given or any(isinstance(key, str) for key in given):
            return _moments(dict(given))
        given = pd.Series(given, name="count")
    if isinstance(given, pd.Series) and "mean" in given.index[:9].tolist():
        return _moments(dict(given))
    if isinstance(given, str):
        raise TypeError(f"{_FORMS} For a column, pass its values, as in data[{given!r}].")
    if (dimensions := np.ndim(given[:1] if isinstance(given, list | tuple) else given)) != 1:
        raise TypeError(f"{_FORMS} It has {dimensions} dimensions, and must have one.")
    values = columns.numbers(given, "population")
    if isinstance(given, pd.Series):
        index = given.index
        if isinstance(index, pd.CategoricalIndex):
            index = index.astype(index.categories.dtype)
        elif index.inferred_type == "interval":
            index = pd.IntervalIndex(index)
        if isinstance(index, pd.IntervalIndex):
            return _bands(index, values)
        if _holds_counts(given, index, values, seen, name):
            points = columns.numbers(index.to_series(), "the index of population")
            if not np.isfinite(points).all():
                raise ValueError("The index of population has a missing or infinite value.")
            size, words = _total(values)
            return _varying(Responses.of(points, values, size)), f"a table of {words}"
    return _values(values, missing)


def _holds_counts(
    series: pd.Series, index: pd.Index, values: Array, seen: Responses, name: str
) -> bool:
    """Whether a Series is a table of counts, and not a column of responses."""
    is_named = series.name in ("count", "proportion") and series.name != name
    if index.dtype.kind not in "fiu":
        is_banded = all(
            isinstance(label, str) and any(map(str.isdigit, label)) for label in index[:99]
        )
        if (is_named or is_banded) and len(index) < 100:
            raise ValueError(
                f"The index of population is text, such as {index[0]!r}. For counts in bands, "
                "give it intervals, as in pd.IntervalIndex.from_breaks([0, 10, 20, np.inf]). "
                "If these are responses, pass .to_numpy()."
            )
        return False
    if is_named or series.name == name or not (index.is_unique and (values >= 0).all()):
        return is_named or index.name == name != series.name
    of_values = Responses.of(values, None, len(values)).distance(seen)
    lead = of_values - Responses.of(index.to_numpy(float), values, np.inf).distance(seen)
    if isinstance(index, pd.RangeIndex) or (index.name is None and series.name is not None):
        is_tally = (values == values.round()).all() and np.isin(seen.values, index).all()
        return index.name == name or bool(is_tally and lead > _MUCH_NEARER)
    if -_MUCH_NEARER < lead < 0 and index.name != name:
        raise ValueError(
            "population could be the responses themselves, or counts of the values in its "
            "index. For responses, pass .to_numpy(). For counts, pass .rename('count')."
        )
    return index.name == name or not lead < 0


def _values(values: Array, missing: str) -> tuple[Responses, str]:
    if np.isinf(values).any():
        raise ValueError(
            "population has infinite values, which may be logs of zero. Leave out the people "
            "whom the regression is not about."
        )
    if (blanks := int(np.isnan(values).sum())) and missing != "drop":
        raise ValueError(
            f"population is missing in {messages.rows(blanks)}. Pass missing='drop'."
        )
    values = values[~np.isnan(values)] if blanks else values
    if len(values) < _LEAST_ROWS:
        raise ValueError(f"{_FORMS} It has only {len(values)} responses.")
    words = f"{len(values):,} responses" + f", without {blanks:,} missing ones" * bool(blanks)
    return _varying(Responses.of(values, None, len(values))), words


def _varying(whole: Responses) -> Responses:
    if len(whole.values) < 2:
        raise ValueError("The responses in population are all the same.")
    return whole


def _total(counts: Array) -> tuple[float, str]:
    """The observations in a table. Counts that are not whole are shares, and have no noise."""
    if not (np.isfinite(counts).all() and (counts >= 0).all() and counts.any()):
        raise ValueError("The counts in population must not be missing, negative or all zero.")
    if (counts != counts.round()).any():
        return np.inf, "shares, taken as exact"
    return float(counts.sum()), f"{counts.sum():,.0f} responses"


def _bands(index: pd.IntervalIndex, counts: Array) -> tuple[Bands, str]:
    size, words = _total(counts)
    if index.hasnans:
        raise ValueError("A band of population is missing. For an open end, use np.inf.")
    order = np.argsort(index.left.to_numpy(float))
    lower, upper = (end.to_numpy(float)[order] for end in (index.left, index.right))
    # Bands such as 20 to 24 and 25 to 29 meet halfway.
    spaces, widths = lower[1:] - upper[:-1], upper - lower
    widest = np.maximum(np.minimum(widths[1:], widths[:-1]) / 2, index.closed == "both")
    for j in np.flatnonzero((spaces < 0) | (spaces > widest)):
        fault = "overlap" if spaces[j] < 0 else "do not meet"
        raise ValueError(
            f"The bands {index[order[j]]} and {index[order[j + 1]]} of population {fault}. "
            "Each response must be in exactly one band, though a count may be zero."
        )
    if np.count_nonzero(counts) < _LEAST_BANDS:
        raise ValueError(
            f"population needs at least {_LEAST_BANDS} bands with people in them, to show how "
            "spread out the responses are."
        )
    edges = np.r_[lower[0], upper[:-1] + spaces / 2, upper[-1]]
    bands = Bands(edges, counts[order] / counts.sum(), size, index.closed == "right")
    return bands, f"{len(counts)} bands with {words}"


def _moments(given: dict[Any, Any]) -> tuple[Moments, str]:
    if not {"mean", "sd"} <= given.keys() <= {"mean", "sd", "n"}:
        raise ValueError(
            f"{_FORMS} It may also have 'n', the size of the sample that they are from. Its "
            f"keys are {messages.listing(given) or 'none'}."
        )
    mean, sd = given["mean"], messages.positive_number("population['sd']", given["sd"])
    if not (isinstance(mean, Real) and np.isfinite(float(mean))):
        raise ValueError(f"population['mean']={mean!r} must be a finite number.")
    size = messages.positive_number("population['n']", given["n"]) if "n" in given else np.inf
    words = f"of {size:,.0f} responses" if "n" in given else "that are taken as exact"
    return Moments(Responses.normal(float(mean), sd, size)), f"a mean and a deviation {words}"


def _beside(whole: Responses, seen: Responses) -> str:
    return (
        f"its mean and deviation are {whole.mean:.4g} and {whole.sd:.3g}, and the sample's are "
        f"{seen.mean:.4g} and {seen.sd:.3g}"
    )


def _check_scale(whole: Responses, seen: Responses, name: str) -> None:
    with np.errstate(all="ignore"):
        distances = {
            back: whole.distance(Responses(convert(seen.values), seen.shares, seen.size))
            for back, convert in _CONVERSIONS.items()
        }
    best = min(distances, key=distances.__getitem__)
    if distances[best] < _CONVERTED * min(whole.distance(seen), 2 * _REMOTE):
        raise ValueError(
            f"population seems to be on another scale than {name!r}: {_beside(whole, seen)}. "
            "It must describe the response as the formula computes it. Convert its values or "
            f"its bands' edges, as in {best.format('values')}."
        )


def _check_range(form: Responses | Bands | Moments, seen: Responses, name: str) -> None:
    start = "population cannot have produced this sample"
    end = f"Check that it describes {name!r} in the same units, and for everyone."
    if isinstance(form, Moments):
        whole = form.normal
        if np.hypot(seen.mean - whole.mean, seen.sd) > _FARTHEST * whole.sd:
            raise ValueError(f"{start}: {_beside(whole, seen)}. {end}")
        return
    if isinstance(form, Bands):
        ends = form.edges[[0, -1]]
        is_beyond = form.shares[form.of(seen.values)] == 0
    else:
        ends, is_beyond = form.values[[0, -1]], np.zeros(len(seen.values), dtype=bool)
    room = _ROUNDED_EDGE * np.ptp(seen.values)
    is_outside = (seen.values < ends[0] - room) | (seen.values > ends[1] + room)
    beyond = seen.shares @ (is_beyond := is_beyond | is_outside)
    if isinstance(form, Bands) and is_outside.any():
        raise ValueError(
            f"{start}: its bands run from {ends[0]:g} to {ends[1]:g}, but {name!r} is "
            f"{seen.values[is_outside][0]:g} in a row. For an open end, use np.inf. {end}"
        )
    if beyond > _MOST_BEYOND and beyond * form.size > _EXPECTED_BEYOND:
        raise ValueError(
            f"{start}: {beyond:.0%} of the rows have responses where it has nobody, such as "
            f"{seen.values[is_beyond][0]:g}. It runs from {ends[0]:g} to {ends[1]:g}. {end}"
        )


def _check_share(
    whole: Responses, seen: Responses, chances: Chances | None, share: float
) -> None:
    """The seen rows must fit within the population."""
    noise = np.sqrt(1 / seen.size + 1 / whole.size)
    if chances is None:
        # They must not have more than the whole variance, with the lost rows all on one value.
        other = min(share, 1 - noise**2)
        needed = 1 - (1 - other) * lost_moments(whole, seen, other)[1] / whole.sd**2
        noise *= np.sqrt(2 / (1 - other))
    else:
        needed = share / chances.share
        noise /= np.sqrt(chances.seen[chances.relative.argmax()])
    if needed > max(_TOO_MANY, 1 + _ERRORS * noise):
        most = (
            "" if chances is None else f" At most about {chances.share:.2g} can have been seen."
        )
        raise ValueError(
            f"population cannot have produced this sample with survival_probability={share:g}, "
            f"since more rows must have been lost.{most} Correct the share, or leave it out."
        )
