"""The pointwise NPMLE."""
