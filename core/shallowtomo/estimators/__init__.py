"""States and quantities from counted data."""
