"""Money from prices and quantities, and the audit."""
