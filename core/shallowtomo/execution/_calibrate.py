"""Circuits that measure the noise of the measurement itself."""

__all__: list[str] = []
