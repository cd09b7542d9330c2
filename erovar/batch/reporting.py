"""How a run tells its caller what happens."""

from dataclasses import dataclass

from erovar.io.reading import Contents


class Reporter:
    """Hears how a run is going. This one says nothing."""

    def start(self, total: int, unit: str) -> None: ...
    def advance(self, done: int) -> None: ...
    def finish(self) -> None: ...
    def note(self, message: str) -> None: ...
    def warn(self, message: str) -> None: ...


@dataclass
class Tally:
    """What became of the inputs."""

    read: int = 0
    failed: int = 0
    passed_over: int = 0

    def __str__(self) -> str:
        return f"sources: {self.read:,} read, {self.failed:,} failed; other files passed over: {self.passed_over:,}"

    def add(self, contents: Contents, reporter: Reporter) -> None:
        for failure in contents.failures:
            reporter.warn(f"error: {failure}")
        self.read += len(contents.sources) - len(contents.failures)
        self.failed += len(contents.failures)
        self.passed_over += contents.passed_over
