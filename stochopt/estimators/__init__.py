"""Each estimator from its programs to its curves."""
