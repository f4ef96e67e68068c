"""The table of faults, and each kind of rule on its own."""

from unittest import mock

import numpy as np
import pytest

from tests.designs import FORMULA, draw, draw_panel
from truncmodels import TruncatedOLS
from truncmodels.checks import convergence, piles, regressors, rounding, standard_errors
from truncmodels.checks import given_limits as given
from truncmodels.checks.rules import SILENCED_BY, Rule, warnings_for
from truncmodels.definition import Definition
from truncmodels.exceptions import DataWarning
from truncmodels.models import fitting


def finding(fault, *texts):
    return Rule(fault, lambda fitted: ((text, "", DataWarning) for text in texts))


def heard(*rules):
    return [note.finding for note, _ in warnings_for(None, rules)]


def test_only_an_earlier_fault_silences_another():
    order = list(SILENCED_BY)
    for j, silencers in enumerate(SILENCED_BY.values()):
        assert set(silencers) <= set(order[:j])


def test_every_fault_has_a_rule_and_every_rule_a_fault():
    definitions = [Definition]
    for definition in definitions:
        definitions += definition.__subclasses__()
    faults = {rule.fault for definition in definitions for rule in definition.checks}
    assert faults == set(SILENCED_BY)


def test_findings_come_in_the_order_of_the_table():
    assert heard(finding("few units", "c"), finding("censoring", "a", "b")) == ["a", "b", "c"]


def test_a_cause_silences_its_symptom_only_if_it_is_found():
    symptom = finding("no maximum", "symptom")
    assert heard(symptom, finding("censoring", "cause")) == ["cause"]
    assert heard(symptom, finding("censoring")) == ["symptom"]


def test_a_silenced_rule_is_not_run():
    check = mock.Mock()
    heard(finding("censoring", "cause"), Rule("no maximum", check))
    check.assert_not_called()


def fitted(data, formula=FORMULA, fit=None, **options):
    """What the rules are given for a fit."""
    with mock.patch.object(fitting, "warnings_for", return_value=[]) as spy:
        model = TruncatedOLS.from_formula(formula, data, **options)
        model.fit(**{"cov_type": "HC1", **(fit or {})})
    return spy.call_args.args[0]


CLEAN, WHOLE = draw("left", 600), draw("none", 1500)
FAULTY = {
    piles.censoring: ("exactly at 3", lambda: fitted(CLEAN.assign(y=CLEAN["y"].clip(upper=3)))),
    given.limit_in_other_units: (
        "left=-900",
        lambda: fitted(CLEAN.assign(y=CLEAN["y"] * 100), left=-900),
    ),
    rounding.rounded_limit: (
        "rounding=1",
        lambda: fitted(WHOLE.assign(y=WHOLE["y"].round()).query("y >= 1"), left=1),
    ),
    regressors.many_levels: (
        "absorb='id'",
        lambda: fitted(draw_panel(200, 5), "y ~ x1 + C(id)", left=0),
    ),
    regressors.lone_rows: (
        "only one row of 'b'",
        lambda: fitted(CLEAN.assign(g=["b"] + 599 * ["a"]), "y ~ x1 + g", left=1),
    ),
    convergence.stopped_short: (
        "maxiter",
        lambda: fitted(CLEAN, fit={"method": "newton", "maxiter": 0}, left=1),
    ),
    convergence.no_maximum: (
        "lognormal",
        lambda: fitted({"y": np.linspace(0.1, 3, 200) ** 4}, "y ~ 1", left=0),
    ),
    standard_errors.few_units: ("only 15 rows", lambda: fitted(CLEAN[:15], left=1, sigma=1)),
}


@pytest.mark.parametrize("rule", FAULTY, ids=lambda rule: rule.fault)
def test_a_rule_finds_its_fault_and_passes_a_clean_fit(rule):
    phrase, faulty = FAULTY[rule]
    ((found, advice, _),) = rule.check(faulty())
    assert phrase in found + advice
    assert not list(rule.check(fitted(CLEAN, left=1)))
