"""Writing that leaves a file either whole or as it was."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from crabbayes.errors import InputError

PARTIAL = ".partial"


class WriteError(InputError):
    """The system refused a write, which may well succeed another time."""


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turns a failure of the system into one message about `path`."""
    try:
        yield
    except OSError as error:
        raise WriteError(f"{path}: cannot be written: {error.strerror or error}") from None


def write_whole(path: Path, *content: bytes | memoryview) -> None:
    """The file has all of its new content or all of its old, even if the power fails."""
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}{PARTIAL}")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with open(partial, "xb") as file:
                file.writelines(content)
                file.flush()
                os.fsync(file.fileno())
            os.replace(partial, path)
        finally:
            with suppress(OSError):
                partial.unlink()
