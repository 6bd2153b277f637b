"""The constraint language, and a file in rules/ for what each kind of constraint means."""
