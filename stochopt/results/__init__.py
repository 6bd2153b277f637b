"""Fitted curves, their summaries and plots."""
