"""Refusing work that cannot fit in memory, before any of it is allocated."""

from __future__ import annotations

from truncmodels import messages

#: The information matrix and its inverse grow as the square of this.
MOST_COLUMNS = 5_000
#: Rows times columns: 8 GB for each of the design's two copies.
MOST_CELLS = 1_000_000_000
MOST_REPS = 1_000_000
MOST_SETTINGS = 10_000
#: Replicates times parameters, all of which the results keep: 800 MB.
MOST_REPLICATE_CELLS = 100_000_000


def check_design_size(rows: int, columns: int, cause: str = "") -> None:
    """Raise if a design matrix would be too large."""
    if columns > MOST_COLUMNS or rows * columns > MOST_CELLS:
        raise ValueError(
            f"The design would have {columns:,} columns and {messages.rows(rows)}; the "
            f"limits are {MOST_COLUMNS:,} columns and {MOST_CELLS:,} cells. "
            + (cause or "Use fewer regressors or a sample of the rows.")
        )


def check_replicates(reps: int, parameters: int) -> None:
    """Raise if there would be too many bootstrap replicates."""
    most = min(MOST_REPS, MOST_REPLICATE_CELLS // parameters)
    if reps > most:
        raise ValueError(
            f"reps={reps:,} is above the limit of {most:,} for this model. 499 is "
            "enough for standard errors, and 1,999 for percentile intervals."
        )


def check_settings(option: str, count: int) -> None:
    """Raise if margins are asked for at too many values, each of which reads every row."""
    if count > MOST_SETTINGS:
        raise ValueError(
            f"{option} has {count:,} combinations of values; the limit is {MOST_SETTINGS:,}. "
            "Use a coarser grid, or predict for a table of new rows."
        )


def check_margins(count: int, width: int) -> None:
    """Raise if a table with so many numbers for each margin would be too large."""
    if count * width > MOST_REPLICATE_CELLS:
        raise ValueError(
            f"This needs {count * width:,} numbers for {count:,} margins; the limit is "
            f"{MOST_REPLICATE_CELLS:,}. Use fewer groups or values."
        )
