"""Running a plan on a backend."""

__all__: list[str] = []
