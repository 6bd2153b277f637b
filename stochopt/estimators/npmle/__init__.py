"""The constrained nonparametric maximum likelihood estimator."""
