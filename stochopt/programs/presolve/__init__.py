"""From the program as written to one that a solver can take, and back."""
