"""Error distributions. A new one is a file here and an entry in ``FAMILIES``."""

from truncmodels.likelihood.distributions.base import Family
from truncmodels.likelihood.distributions.logistic import Logistic
from truncmodels.likelihood.distributions.normal import Normal
from truncmodels.likelihood.distributions.shash import SinhArcsinh
from truncmodels.likelihood.distributions.student import Student

FAMILIES: dict[str, type[Family]] = {
    "normal": Normal,
    "logistic": Logistic,
    "t": Student,
    "shash": SinhArcsinh,
}
