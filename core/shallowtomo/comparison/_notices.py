"""Warnings and failures, each under the name of its device."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from shallowtomo._errors import TomographyError, diverted, warn


class Notices:
    """Holds warnings back until the work is safe, since a filter may turn them into errors."""

    def __init__(self) -> None:
        self.warnings: list[str] = []
        self.failures: dict[str, str] = {}
        self.errors: list[Exception] = []

    @contextmanager
    def about(self, *names: str) -> Iterator[None]:
        """Collect warnings, and name the device in an error."""
        subject = " and ".join(names)
        try:
            with self._collecting(subject):
                yield
        except TomographyError as error:
            if len(error.args) == 1:
                error.args = (f"{subject}: {error}",)
            raise

    @contextmanager
    def surviving(self, name: str, step: str = "") -> Iterator[None]:
        """Collect warnings, and record any error instead of raising it."""
        try:
            with self._collecting(name):
                yield
        except Exception as error:  # A vendor's SDK may raise anything.
            kind = "" if isinstance(error, TomographyError) else f"{type(error).__name__}: "
            self.failures[name] = " ".join(f"{step} {kind}{error}".split())
            self.errors.append(error)

    def announce(self) -> None:
        for name, reason in self.failures.items():
            warn(f"{name} failed: {reason}")
        for message in self.warnings:
            warn(message)

    def _collecting(self, subject: str) -> AbstractContextManager[None]:
        def record(message: str) -> None:
            if (text := f"{subject}: {message}") not in self.warnings:
                self.warnings.append(text)

        return diverted(record)
