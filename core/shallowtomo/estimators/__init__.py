"""States and quantities from counted data."""

__all__: list[str] = []
