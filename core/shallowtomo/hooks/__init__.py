"""What an adapter or a plug-in is written against."""

__all__: list[str] = []
