"""One protocol on several devices."""

__all__: list[str] = []
