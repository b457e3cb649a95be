"""The pipeline from a network to a result."""
