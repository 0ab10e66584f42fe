"""Checkpoints. A run is a fixed series of pieces, so one that resumes reads those that it has."""

import io
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from crabbayes.errors import InputError
from crabbayes.formats.paths import user_path
from crabbayes.formats.writing import PARTIAL, write_whole, writing
from crabbayes.stock.base import Array

Piece = dict[str, Array]
_PIECES = "piece-" + "[0-9]" * 5 + ".npz"


class Journal:
    """Without a folder, nothing is kept. The first piece says which run the others belong to."""

    def __init__(self, folder: str | Path | None) -> None:
        self.folder, self._count = None if folder is None else user_path(folder), 0

    def begin(self, fingerprint: str, seed: int) -> int:
        """The seed of the run, which is the earlier one's if this resumes."""
        if self.folder and not has_progress(self.folder):
            _remove_from(self.folder, 0)
        first = self.recall(lambda: {"fingerprint": np.array(fingerprint), "seed": np.array(seed)})
        if str(first.get("fingerprint")) != fingerprint:
            raise InputError(
                f"{self.folder}: holds the checkpoints of another model, seed or settings; "
                "repeat that run to resume it, or remove the folder"
            )
        return int(first["seed"])

    def recall(self, compute: Callable[[], Piece]) -> Piece:
        number = self._count
        self._count += 1
        if self.folder is None:
            return compute()
        path = self.folder / f"piece-{number:05}.npz"
        if (piece := _read(path)) is None:
            # Later pieces follow from the one that is lost, and perhaps not from its replacement.
            _remove_from(self.folder, number)
            piece, content = compute(), io.BytesIO()
            np.savez(content, **piece)  # type: ignore[arg-type]
            write_whole(path, content.getvalue())
        return piece


def _read(path: Path) -> Piece | None:
    """None if the piece is missing or damaged, which the archive's checksums tell."""
    if not path.is_file():
        return None
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    try:
        with np.load(io.BytesIO(raw), allow_pickle=False) as saved:
            return None if saved.zip.testzip() else dict(saved)
    except Exception:
        # Damage can surface as nearly any error of zipfile or of NumPy's header parser.
        return None


def _remove_from(folder: Path, number: int) -> None:
    for path in sorted(folder.glob(_PIECES), reverse=True):
        if int(path.stem[-5:]) >= number:
            with writing(path):
                path.unlink(missing_ok=True)


def has_progress(folder: Path) -> bool:
    """Whether a run got any further than saying which it is."""
    return len(list(folder.glob(_PIECES))) > 1


def discard(folder: Path) -> None:
    """Remove a run's checkpoints, and nothing else."""
    _remove_from(folder, 0)
    with suppress(OSError):
        for path in folder.glob(f".{_PIECES}.*{PARTIAL}"):
            path.unlink()
        folder.rmdir()
