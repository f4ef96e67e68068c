"""The public methods of the results, by topic. ``RegressionResults`` has them all."""
