"""Problem and Fit: the public front, thin over the estimators and inference."""
