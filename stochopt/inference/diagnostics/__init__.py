"""How far a fit lies from the unconstrained curves, and the warnings when chance does not explain that."""
