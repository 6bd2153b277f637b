"""Our own interior-point solver."""
