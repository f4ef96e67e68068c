"""From what the user typed to one checked, frozen sample. Nothing is fitted here."""
