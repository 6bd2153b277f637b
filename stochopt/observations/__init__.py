"""What each kind of data means: a file for each. `kinds.observe` is the one place that tells them apart."""
