"""Error distributions. A new one is a file here and an entry in ``FAMILIES``."""

from truncmodels.likelihood.families.base import Family
from truncmodels.likelihood.families.logistic import Logistic
from truncmodels.likelihood.families.normal import Normal
from truncmodels.likelihood.families.student import Student

FAMILIES: dict[str, type[Family]] = {"normal": Normal, "logistic": Logistic, "t": Student}
