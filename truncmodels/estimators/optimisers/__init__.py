"""Newton's method, projected SGD and where they start. They know no estimator."""
