"""Checkpoints. A run is a fixed series of pieces, so one that resumes reads those that it has."""

import os
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from crabbayes.errors import InputError
from crabbayes.stock.base import Array

Piece = dict[str, Array]


class Journal:
    """Without a folder, nothing is kept."""

    def __init__(self, folder: str | Path | None) -> None:
        self.folder, self._count = None if folder is None else Path(folder), 0

    def begin(self, fingerprint: str, seed: int) -> int:
        """The seed of the run, which is the earlier one's if this resumes."""
        first = self.recall(lambda: {"fingerprint": np.array(fingerprint), "seed": np.array(seed)})
        if str(first["fingerprint"]) != fingerprint:
            raise InputError(
                f"{self.folder}: holds an unfinished run of another model, seed or settings; "
                "repeat its command to resume it, or remove the folder"
            )
        return int(first["seed"])

    def _path(self, number: int) -> Path | None:
        return self.folder and self.folder / f"piece-{number:05}.npz"

    def recall(self, compute: Callable[[], Piece]) -> Piece:
        path = self._path(self._count)
        self._count += 1
        if path is None:
            return compute()
        try:
            with np.load(path, allow_pickle=False) as saved:
                return dict(saved)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            piece = compute()
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(partial := path.with_suffix(".partial"), "wb") as file:
            np.savez(file, allow_pickle=False, **piece)
        os.replace(partial, path)
        return piece


def discard(folder: Path) -> None:
    """Remove a finished run's checkpoints, and nothing else."""
    for path in folder.glob("piece-*"):
        path.unlink()
    if folder.is_dir() and not any(folder.iterdir()):
        folder.rmdir()
