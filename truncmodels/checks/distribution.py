"""Fits that lean on a distribution which the data does not follow."""

from __future__ import annotations

from truncmodels import exceptions
from truncmodels.checks.convergence import outlier_hint
from truncmodels.checks.fitted import Fitted
from truncmodels.checks.rules import Findings, rule

# Below this survival probability, nine in ten of the population described are unseen.
LEAST_SURVIVAL = 0.1


@rule("skew")
def skew(fitted: Fitted) -> Findings:
    """A transformation that fits far better."""
    learned = fitted.fit.learned
    response = fitted.spec.response_name
    if learned.transformation:
        effect = (
            "Skew can imitate a cut, so only cuts that hold under a transformation are "
            "reported. Try that response instead."
            if fitted.spec.search
            else "The fit mistakes the skew for the far tail of a normal curve, so its "
            "coefficients mean little. Use that response, and transform the limits alike."
        )
        yield (
            f"{response!r} is skewed: {learned.transformation.format(response)} fits far "
            f"better, by {learned.transformation_gain:,.0f} in log-likelihood. {effect}",
            exceptions.SkewWarning,
        )


@rule("extrapolation")
def extrapolation(fitted: Fitted) -> Findings:
    """A population that is mostly unseen."""
    survival_probability = fitted.fit.survival_probability
    if survival_probability < LEAST_SURVIVAL:
        share = f"only {100 * survival_probability:.2g}%"
        yield (
            f"{outlier_hint(fitted.objective)} By this fit "
            f"{share if survival_probability >= 1e-3 else 'less than 0.1%'} of the population "
            "was observed, so the coefficients are mostly extrapolation from the assumed "
            "error distribution. Check diagnostics(); predict(which='mean') describes "
            "the observed rows and is safer.".lstrip(),
            exceptions.ExtrapolationWarning,
        )
