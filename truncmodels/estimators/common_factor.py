"""Pickles of the effects and margins of 0.2.0 name this class, so it has to stay."""


class CommonFactor:
    """Holds the arguments of ``inference.with_common_factor`` while such a pickle is read."""
