"""A learned set that is in doubt: another scores nearly as well, or none could be sought."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, cast

import numpy as np

from truncmodels import exceptions, messages
from truncmodels._typing import Array
from truncmodels.checks.fitted import Fitted
from truncmodels.checks.rules import Alarms, rule
from truncmodels.learner import LEAST_VALUES, LearnedSet, Rival, learn_set
from truncmodels.likelihood.lines import LimitTerms
from truncmodels.likelihood.support import SetSearch
from truncmodels.likelihood.survival_set import SurvivalSet, cuts, inside
from truncmodels.thresholds import GREAT_GAIN

# Another set must move the line by this many residual deviations.
_DISTANCE = 0.08
# A moving or a gradual end can bend to many slight misfits, so it must move the line further.
_DISTANCE_IF_SHAPED = 0.2
# If the rows contradict normal errors, the robust fit's intervals allow for such a move.
_DISTANCE_IF_MISFIT = 0.3
# Ends that are this many residual deviations apart are the same end.
_SAME_END = 0.15
# With a survival probability under this, most of the population is lost.
_MOST_LOST = 0.5
# The values of z that are significant at 5%: of either sign, or of one.
_SIGNIFICANT = ([(None, -1.96), (1.96, None)], [(1.96, None)], [(None, -1.96)])
# Where no cut was learned, chance gives one of those this gain in about 2% of samples.
_CHANCE_GAIN = 3.0


@rule("runner-up")
def runner_up(fitted: Fitted) -> Alarms:
    """Each rival is fitted just as the call that the warning names would fit it."""
    learned, name = fitted.fit.learned, fitted.spec.limited_name
    for rival in learned.rivals:
        other, call = _as_called(fitted, rival)
        distance = _DISTANCE_IF_SHAPED if rival.survival_set is None else _DISTANCE
        if not call or not (change := fitted.on_set(other)).matters(distance):
            continue
        if change.distance < _DISTANCE_IF_MISFIT and _is_misfitted(fitted):
            continue
        own, others = _losses(learned), _losses(other)
        if rival.columns:
            terms = messages.listing(_term_names(fitted, rival))
            doubt = f"A limit on {name!r} may move with {terms}. The evidence is weak."
            remedy = "If it does"
        elif rival.edges == "sharp":
            doubt = f"{name!r} seems to have several limits, and some may have been missed."
            remedy = "To use only the rows within all of them"
        elif new := [
            span for span in others if not any(_is_near(fitted, span, s) for s in own)
        ]:
            doubt = f"Rows may be missing where {name!r} is {_in_words(fitted, new)}."
            if any(stretch.width for stretch in other.soft):
                doubt += " A gradual loss is hard to tell from skew."
            else:
                doubt += " The evidence is weak."
            remedy = "If a limit acts there"
        elif old := [
            span for span in own if not any(_is_near(fitted, span, s) for s in others)
        ]:
            doubt = f"Rows were taken to be missing where {name!r} is {_in_words(fitted, old)}."
            doubt += " The evidence is weak."
            remedy = "If they are not missing"
        else:
            continue
        yield (
            doubt,
            f"{remedy}, pass {call}, which {change.words}.",
            exceptions.SetLearningWarning,
        )
        return


@rule("significance")
def usual_significance(fitted: Fitted) -> Alarms:
    """One of the usual tests of z explains the rows better than the set that was learned.

    The learner counts values of z as if they had one variance. The likelihood knows each
    row's, so it can tell much better whether a test was one-sided or two-sided.
    """
    learned, search = fitted.fit.learned, fitted.problem.search
    is_common = not (learned.by_group or learned.moving)
    if not (search and is_common) or fitted.problem.sample.support.truncates:
        return
    calls = [_as_called(fitted, Rival(SurvivalSet(ends), "leaky")) for ends in _SIGNIFICANT]
    changes = [fitted.on_set(other) for other, _ in calls]
    change, (other, call) = max(zip(changes, calls), key=lambda pair: pair[0].gain)
    least = 0 if learned.has_learned_end else _CHANCE_GAIN
    if change.gain > least and change.matters(_DISTANCE):
        yield (
            f"Rows seem to be missing where z is {_in_words(fitted, _losses(other))}, as if "
            "significant results were preferred. That fits better than the learned set.",
            f"Pass {call}, which {change.words}.",
            exceptions.SetLearningWarning,
        )


def _is_misfitted(fitted: Fitted) -> bool:
    has_robust = fitted.advice.truncated and fitted.advice.allows("robust")
    return has_robust and fitted.posterior.evidence > 0


def _losses(learned: LearnedSet) -> list[tuple[float, float]]:
    fixed = (stretch for stretch in learned.soft if not stretch.at_row_limits)
    return [*cuts(learned.sharp_set), *((s.lower, s.upper) for s in fixed)]


def _term_names(fitted: Fitted, rival: Rival) -> list[str]:
    """Those of the terms that a rival's end moves with."""
    if (terms := fitted.spec.terms) is None:
        return [fitted.spec.names[j] for j in rival.columns]
    owners = [name for name, width in terms.widths().items() for _ in range(width)]
    return list(dict.fromkeys(owners[j] for j in rival.columns))


def _as_moving(fitted: Fitted, rival: Rival) -> tuple[LearnedSet, str]:
    """The same for an end that moves."""
    problem, call = fitted.problem, f"exog_limit=np.asarray(exog)[:, {list(rival.columns)}]"
    if fitted.spec.terms is not None:
        call = f"limit_formula={'~ ' + ' + '.join(_term_names(fitted, rival))!r}"
    terms = replace(cast(LimitTerms, problem.search.terms).chosen(rival.columns), given=True)
    call += f", edges={rival.edges!r}" * (rival.edges != problem.search.edges)
    search = replace(problem.search, terms=terms, edges=rival.edges)
    other = learn_set(problem.sample, problem.parameterization, search)
    return other, call * bool(other.moving)


def _is_near(fitted: Fitted, one: tuple[float, float], other: tuple[float, float]) -> bool:
    return bool(
        np.isclose(
            one, other, rtol=0, atol=_SAME_END * fitted.problem.parameterization.limit_unit
        ).all()
    )


def _shown(fitted: Fitted, spans: Any) -> Array:
    return np.where(np.isinf(spans), spans, fitted.shown(np.array(spans)))


def _in_words(fitted: Fitted, spans: list[tuple[float, float]]) -> str:
    return messages.ranges(
        _shown(fitted, spans), fitted.problem.sample.on_limits_scale().recorded()
    )


def _as_called(fitted: Fitted, rival: Rival) -> tuple[LearnedSet, str]:
    """The keywords that fit a rival, if there are any, and the set that they give."""
    problem = fitted.problem
    sample, search = problem.sample, problem.search
    if rival.columns:
        return _as_moving(fitted, rival)
    if rival.survival_set is None:
        search = replace(search, edges=rival.edges)
        return learn_set(sample, problem.parameterization, search), f"edges={rival.edges!r}"
    shown = _shown(fitted, rival.survival_set.intervals)
    values = sample.on_limits_scale().recorded()
    ends = [[messages.short(end, values, 5) for end in pair] for pair in shown]
    if len(ends) > 1:
        pairs = [tuple(None if np.isinf(end) else end for end in pair) for pair in ends]
        keywords = [f"survival_set={pairs}"]
    else:
        limits = zip(("left", "right"), ends[0])
        keywords = [f"{side}={end!r}" for side, end in limits if np.isfinite(end)]
    if not keywords or (
        sample.support.truncates and (search.left or search.right or search.gaps)
    ):
        keywords.append("learn=[]")
    sample = sample.on(SurvivalSet(sample.transformation.forward(np.array(ends))))
    edges, typed = "auto", LearnedSet(sample.support.common)
    if not inside(sample.support.ends(), sample.response).all():
        if rival.edges == "leaky":
            edges = "leaky"
            typed = learn_set(sample, problem.parameterization, SetSearch(edges=edges))
        else:
            keywords.append("drop_outside=True")
            kept = inside(sample.support.ends(), sample.response, strictly=True)
            typed = typed.setting_aside(np.flatnonzero(~kept))
    if edges != search.edges:
        keywords.append(f"edges={edges!r}")
    # A rounding step would move typed limits, and per-row ones cannot go with a set.
    can_be_typed = not (fitted.spec.grid or (sample.support.per_row and len(ends) > 1))
    call = ", ".join(keywords) + fitted.spec.instead_of_limit_terms
    return typed, call if can_be_typed else ""


@rule("weak cut")
def weak_cut(fitted: Fitted) -> Alarms:
    """Chance cuts are rare, but one on a tight line can stand for most of a population."""
    learned, seen = fitted.fit.learned, fitted.fit.survival_probability
    found: list[Any] = [*learned.edges, *learned.precision, *learned.moving]
    evidence = np.nanmax([0, *(each.evidence for each in found)])
    if not (0 < evidence < GREAT_GAIN and seen < _MOST_LOST) or fitted.objective.share:
        return
    given = fitted.problem.sample.support
    if fitted.spec.search.edges == "soft" or given.truncates:  # The user knows of a cut.
        return
    if not (change := fitted.on_set(LearnedSet(given.common))).is_clear:
        return
    yield (
        f"The evidence for a cut in {fitted.spec.limited_name!r} is weak, yet by this fit "
        f"{1 - seen:.0%} of the population is missing.",
        f"{fitted.spec.if_uncut}, which {change.words}.",
        exceptions.SetLearningWarning,
    )


@rule("too few values")
def too_few_values(fitted: Fitted) -> Alarms:
    """A response that is all but categorical."""
    learned = fitted.fit.learned
    response = fitted.spec.limited_name
    if learned.too_few_values:
        yield (
            f"{response!r} has only {learned.too_few_values} distinct values, too few to "
            f"learn a survival set from (it takes {LEAST_VALUES}), so no cut was looked for.",
            "Give left= or right=, or pass learn=[] if nothing was cut.",
            exceptions.SetLearningWarning,
        )
