"""The folder of a run: chosen, held against other runs, and resumed or refused."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from crabbayes import __version__
from crabbayes.errors import InputError
from crabbayes.formats.paths import user_path
from crabbayes.formats.writing import PARTIAL, write_whole, writing
from crabbayes.inference.journal import discard, has_progress

RESULTS = ("posterior.nc", "summary.json")


def folder_of(run: Path) -> Path:
    """A run is named by its folder or by its posterior's file."""
    run = user_path(run)
    return run if run.is_dir() else run.parent


class RunFolder:
    """`command` is everything that decides the draws."""

    def __init__(self, path: Path, command: Any) -> None:
        self.path, self.checkpoint = path, path / "checkpoint"
        self._stamp = self.checkpoint / "command.txt"
        self._command = hashlib.sha256(json.dumps([__version__, command]).encode()).hexdigest()

    def _stamped(self) -> list[str]:
        try:
            return self._stamp.read_text(encoding="ascii").split()
        except (OSError, ValueError):
            return []

    @property
    def is_saved(self) -> bool:
        """Whether this command has saved its posterior here, and was stopped after that."""
        saved = self._stamped() == [self._command, "saved"]
        return saved and os.path.isfile(self.path / RESULTS[0])

    @property
    def resumes(self) -> bool:
        mine = self._stamped()[:1] == [self._command]
        return self.is_saved or (mine and has_progress(self.checkpoint))

    def obstacle(self) -> str | None:
        """What the run would replace."""
        if self.is_saved:
            return None
        if present := [name for name in RESULTS if os.path.lexists(self.path / name)]:
            return "holds a run already" if present[0] == RESULTS[0] else f"holds a {present[0]}"
        if has_progress(self.checkpoint) and not self.resumes:
            return (
                "holds an unfinished run of another model, seed or settings, "
                "which its own command would resume"
            )
        return None

    def begin(self) -> None:
        """Writing the stamp shows, before any sampling, that the folder can be written."""
        if not self.resumes:
            discard(self.checkpoint)
        for name in RESULTS:
            for left in self.path.glob(f".{name}.*{PARTIAL}"):
                left.unlink()
        if not self.is_saved:
            write_whole(self._stamp, self._command.encode())

    def mark_saved(self) -> None:
        write_whole(self._stamp, f"{self._command} saved".encode())

    def clear(self) -> None:
        discard(self.checkpoint)
        with suppress(OSError):
            self._stamp.unlink(missing_ok=True)
            self.checkpoint.rmdir()


@contextmanager
def claim(out: Path | None, stem: str, command: Any, overwrite: bool) -> Iterator[RunFolder]:
    """Hold `out`, or else the first of `runs/STEM`, `runs/STEM-2`… in which nothing is lost."""
    from filelock import FileLock, Timeout

    for path in [out] if out else _numbered(stem, command, overwrite):
        folder, is_new = RunFolder(path, command), not os.path.lexists(path)
        # The system frees the lock if the process is killed.
        lock = FileLock(path / ".lock", timeout=0)
        with writing(path):
            if not is_new and not path.is_dir():
                raise InputError(f"{path}: is a file; --out takes a folder")
            path.mkdir(parents=True, exist_ok=True)
            try:
                lock.acquire()
            except Timeout:
                if out or overwrite:
                    raise InputError(f"{path}: another run is writing here") from None
                continue
        try:
            if not overwrite and (obstacle := folder.obstacle()):
                if not out:
                    continue
                raise InputError(f"{path}: {obstacle}; choose another --out, or pass --overwrite")
            try:
                folder.begin()
                yield folder
            except BaseException:
                if not folder.resumes:
                    folder.clear()
                raise
            folder.clear()
            return
        finally:
            lock.release()
            with suppress(OSError):
                # An unfinished run keeps the file, which the next to come locks in turn.
                if not folder.checkpoint.exists():
                    Path(lock.lock_file).unlink(missing_ok=True)
                if is_new:
                    path.rmdir()


def _numbered(stem: str, command: Any, overwrite: bool) -> Iterator[Path]:
    """The folders to try. One in which this command was stopped comes first."""
    runs = Path("runs")
    if not overwrite:
        for path in sorted(runs.glob("*/checkpoint")):
            if RunFolder(path.parent, command).resumes:
                yield path.parent
    for number in count(1):
        path = runs / (stem if number == 1 else f"{stem}-{number}")
        if overwrite or not (os.path.isfile(path) or RunFolder(path, command).obstacle()):
            yield path
