"""The constraint language: declarations that name groups and times, and know nothing of data or knots."""
