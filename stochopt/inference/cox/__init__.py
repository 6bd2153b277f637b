"""Limits, contrasts and checks for a Cox model. The formulas are in docs/methods.md, "Cox models"."""
