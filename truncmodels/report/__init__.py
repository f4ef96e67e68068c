"""Words, tables and pictures for a fit, from plain values."""
