"""The weighted projection of the unconstrained curves onto the constraints."""
