"""A file or folder for each estimator. `base.Estimator` is what one must answer, and `catalogue` lists them."""
