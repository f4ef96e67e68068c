"""What ``random_effects`` changes in the definition of a censored regression."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

from truncmodels._typing import Array
from truncmodels.data.builder import Builder
from truncmodels.data.options import Options
from truncmodels.data.validation import whole_groups
from truncmodels.definition import Feature
from truncmodels.estimators.base import Estimate, Problem
from truncmodels.estimators.maximum_likelihood import MaximumLikelihood, maximum_likelihood
from truncmodels.learner import LearnedSet
from truncmodels.likelihood.objective import Objective
from truncmodels.messages import RANDOM_SLOPES
from truncmodels.models.censored import CensoredDefinition
from truncmodels.models.random_effects.likelihood import SIGMA_U, RandomEffects
from truncmodels.notes import Note
from truncmodels.postestimation.diagnostics import Test
from truncmodels.postestimation.fit_result import FitResult

# A sigma_u below this share of sigma is on its boundary.
_ZERO = 1e-4


class GroupedLikelihood(MaximumLikelihood):
    """Newton steps alone, since a random batch of rows would break up the groups."""

    def fit(self, problem: Problem, learned: LearnedSet) -> Estimate:
        return maximum_likelihood(
            problem.objective(learned),
            start=problem.start,
            maxiter=problem.maxiter,
            progress=problem.progress,
        )


def with_random_effects(options: Options, groups: Any) -> Options:
    """The options with ``random_effects``, if they can go with it."""
    if isinstance(groups, list | tuple) and 0 < len(groups) < 4:
        raise ValueError(
            "random_effects takes one grouping; nested or crossed ones are not offered. Give "
            "the finest, and cluster the errors by the widest."
        )
    if isinstance(groups, str) and re.match(r"\s*[~(]|.*\|", groups):
        raise ValueError(f"random_effects={groups!r} must name a column. {RANDOM_SLOPES}")
    clashes = {
        "truncation, whose chance would be that of a whole group": options.truncates,
        "weights": options.numbers.keys() & {"freq_weights", "sample_weights"},
        f"dist={options.errors.name!r}: the errors must be normal or lognormal": (
            options.errors.dist != "normal"
        ),
    }
    for what in (what for what, clash in clashes.items() if clash):
        raise ValueError(f"random_effects cannot be combined with {what}. Leave out one.")
    return options.with_labels(random_effects=groups)


class WithRandomEffects(CensoredDefinition):
    """Comes before a model's own definition among the bases of its variant."""

    variant = "random_effects"
    likelihood = RandomEffects
    extra = (SIGMA_U,)
    takes = CensoredDefinition.takes - {"t", "logistic"}
    methods = dict.fromkeys(("psgd", "newton"), GroupedLikelihood)

    @staticmethod
    def panel(builder: Builder) -> Array | None:
        groups = builder.codes("random_effects")[0]
        if groups.max() < 1 or np.bincount(groups).max() < 2:
            raise ValueError(
                "random_effects needs at least two groups, and some with two or more rows. "
                "Give it the column that rows share, such as a person's number."
            )
        return groups

    def clusters(self, groups: Array | None, cov_type: str) -> Array | None:
        if cov_type in ("nonrobust", "none"):
            return None
        return whole_groups(self.spec.rows().sample, groups, "random_effects")

    @property
    def lacks(self) -> Mapping[Feature, str]:
        reason = (
            "{what} takes the rows to be independent, and with random_effects they are not. "
            "Use it on the fit without them, with errors clustered by group."
        )
        return {**super().lacks, "independent rows": reason, "comparison": reason}

    def statistics(self, objective: Objective, fit: FitResult) -> dict[str, float]:
        if not (fit.converged and isinstance(objective, RandomEffects)):
            return {}
        gain = (fit.llf or 0) - (maximum_likelihood(objective.pooled()).loglike or 0)
        return {"lr_sigma_u": 2 * gain if gain > 1e-6 else 0.0}

    def header(self, fit: FitResult, statistics: Mapping[str, float]) -> list[tuple[str, str]]:
        lines = [("Groups:", str(self.spec.panel_groups))]
        if "scale" not in self.spec.equations and not self.spec.errors.sigma_per_row:
            sigma = self.spec.errors.sigma or fit.params[-2]
            lines.append(("Rho:", f"{1 - sigma**2 / (sigma**2 + fit.params[-1] ** 2):.4f}"))
        return [*super().header(fit, statistics), *lines]

    def test_lines(self, fit: FitResult, statistics: Mapping[str, float]) -> list[list[str]]:
        """As in Stata. Zero is on the boundary, so the p-value is half that of chi2(1)."""
        if (statistic := statistics.get("lr_sigma_u")) is None:
            return []
        pvalue = special.chdtrc(1, statistic) / 2 if statistic else 1.0
        label = "LR test of sigma_u = 0:"
        return [[label, f"{statistic:.3f}", "Prob(sigma_u = 0):", f"{pvalue:.3g}"]]

    def notes(
        self, fit: FitResult, tests: Sequence[Test], statistics: Mapping[str, float]
    ) -> list[Note | str]:
        notes: list[Note | str] = [
            "sigma_u is the deviation of the groups' effects, and rho their share of the "
            "variance. They are taken to be normal, and unrelated to the regressors."
        ]
        if fit.params[-1] < _ZERO * fit.unit:
            notes.append(
                "sigma_u is at its boundary of zero, so this is the pooled fit. The interval "
                "for sigma_u is only a rough guide there."
            )
        return notes
