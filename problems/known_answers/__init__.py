"""Data sets with published or independently computed answers: one module a study."""
