"""Error distributions. A new one is a file here and an entry in ``FAMILIES``."""

from truncmodels.likelihood.distributions.base import Family
from truncmodels.likelihood.distributions.extreme import Extreme
from truncmodels.likelihood.distributions.logistic import Logistic
from truncmodels.likelihood.distributions.normal import Normal
from truncmodels.likelihood.distributions.shash import SinhArcsinh
from truncmodels.likelihood.distributions.student import Student

FAMILIES: dict[str, type[Family]] = {
    "normal": Normal,
    "logistic": Logistic,
    "t": Student,
    "shash": SinhArcsinh,
    "extreme": Extreme,
}
#: As in R's ``survreg``: the names for a response whose log has errors of a family.
IN_LOGS = {"lognormal": "normal", "loglogistic": "logistic", "weibull": "extreme"}
