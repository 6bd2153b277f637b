"""The hazard-rate projection."""
