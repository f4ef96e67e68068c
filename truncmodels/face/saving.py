"""Files of format 1 name this module and its function, so neither may move."""

from truncmodels.persistence.saving import restore

__all__ = ["restore"]
