"""Fixed effects, which are removed by comparing the rows of a group in pairs."""
