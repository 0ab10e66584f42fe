"""The cells of one sheet of an Excel workbook."""

import io
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from crabbayes.errors import InputError, unknown

Cell = str | float
Lines = list[tuple[int, list[Cell]]]
IsHeader = Callable[[list[Cell]], bool]
MAX_UNPACKED, MAX_CELLS = 64 * 2**20, 2_000_000


def read_workbook(raw: bytes, path: Path, sheet: str | None, is_header: IsHeader) -> Lines:
    """Each row's number and cells. Numbers stay numbers, so the locale plays no part.

    Without a name, the sheet is the only one that has a header.
    """
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED:
                raise InputError(f"{path}: unpacks to more than {MAX_UNPACKED >> 20} MB, the limit")
        with warnings.catch_warnings():
            # openpyxl warns of the styles and extensions that it drops.
            warnings.simplefilter("ignore")
            return _read(raw, path, sheet, is_header)
    except InputError:
        raise
    except Exception as error:
        # A damaged workbook can fail in the archive, in its XML or anywhere in openpyxl.
        raise InputError(f"{path}: damaged, or not an .xlsx workbook ({error})") from None


def _read(raw: bytes, path: Path, name: str | None, is_header: IsHeader) -> Lines:
    from openpyxl import load_workbook

    values, formulas = (
        load_workbook(io.BytesIO(raw), read_only=True, data_only=only) for only in (True, False)
    )
    titles = {sheet.title.casefold(): sheet.title for sheet in formulas.worksheets}
    if name is None:
        every = {title: _rows(formulas[title], path).values() for title in titles.values()}
        filled = [
            title
            for title, rows in every.items()
            if any(is_header([_plain(cell.value) for cell in cells]) for cells in rows)
        ] or [title for title, rows in every.items() if rows]
        if len(filled) > 1:
            raise InputError(
                f"{path}: has the sheets {', '.join(filled)}; "
                f'name one, as in "{path.name}#{filled[0]}"'
            )
        if not filled:
            return []
        name = filled[0]
    if name.casefold() not in titles:
        raise InputError(f"{path}: {unknown('sheet', name, titles.values())}")
    title = titles[name.casefold()]
    saved, lines = _rows(values[title], path), []
    for number, written in _rows(formulas[title], path).items():
        cells = saved.get(number, [None] * len(written))
        for cell, source in zip(cells, written, strict=True):
            # A formula whose result is empty text is saved with the type "str".
            if source.data_type == "f" and (
                cell is None or (cell.value is None and cell.data_type != "str")
            ):
                raise InputError(
                    f"{path}, row {number}: the formula in {source.coordinate} has no saved "
                    "result; open the workbook in a spreadsheet and save it"
                )
        lines.append((number, [_plain(cell and cell.value) for cell in cells]))
    width = max((len(cells) for _, cells in lines), default=0)
    if width * len(lines) > MAX_CELLS:
        raise InputError(f"{path}: the sheet has more than {MAX_CELLS:,} cells, the limit")
    return [(number, cells + [""] * (width - len(cells))) for number, cells in lines]


def _rows(sheet: Any, path: Path) -> dict[int, Any]:
    # The size that a sheet states can be too small, and would cut it short.
    sheet.reset_dimensions()
    rows, count = {}, 0
    for number, cells in enumerate(sheet.iter_rows(), 1):
        if (count := count + len(cells) + 1) > MAX_CELLS:
            raise InputError(f"{path}: the sheet has more than {MAX_CELLS:,} cells, the limit")
        if any(cell.value is not None or cell.data_type == "str" for cell in cells):
            rows[number] = cells
    return rows


def _plain(value: Any) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value)
