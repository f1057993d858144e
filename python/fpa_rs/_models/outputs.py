"""Tables and pictures, saved in the format that their file's name asks for."""

import csv
import html
import io
import math
import os
import re
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

from .._base import saving
from .._base.errors import Argument, Refusal
from .._base.extras import require
from .._parallel.ranks import Ranks

#: The endings of formats that are not written, and that a file of text must not seem to have.
_OTHER_FORMATS = {
    ".xls",
    ".xlsb",
    ".xlsm",
    ".ods",
    ".parquet",
    ".feather",
    ".npy",
    ".npz",
    ".mat",
    ".gz",
    ".zip",
}
_MOST_ROWS, _MOST_COLUMNS = 1 << 20, 1 << 14
_SCHEMAS = "http://schemas.openxmlformats.org"


def check_outputs(
    outputs: Mapping[str, Path], inputs: Iterable[Any], ranks: Ranks, tables: Sequence[str]
) -> None:
    """Fails now, rather than after the work. Some of the `outputs` are `tables`."""
    taken = [Path(given).resolve() for given in inputs if isinstance(given, (str, os.PathLike))]
    for name, path in outputs.items():
        if path.resolve() in taken and not saving.is_stream(path):
            raise Refusal(Argument(name), f" {path} would overwrite another file of this command")
        taken.append(path.resolve())
        if name in tables and path.suffix.lower() in _OTHER_FORMATS:
            raise Refusal(
                Argument(name), f" {path}: a table is saved as CSV, or as a workbook if it ends in .xlsx"
            )
        if (
            name == "out"
            and name not in tables
            and path.suffix.lower() in (".xlsx", ".xls", ".ods", ".parquet")
        ):
            raise Refusal(
                Argument(name),
                f" {path}: a model is saved as JSON. For a table, give ",
                Argument("coefficients"),
            )
        if name == "plot" and _picture_format(path) not in _new_figure().canvas.get_supported_filetypes():
            raise Refusal(
                Argument(name), f" {path} must end in a picture's format, such as .png, .pdf or .svg"
            )
        if ranks.rank == 0:
            try:
                saving.check_writable("", path)
            except ValueError as error:
                raise Refusal(Argument(name), str(error)) from None


def _new_figure() -> Any:
    return require("matplotlib.figure", "plot", "a plot").Figure(figsize=(7.5, 4.5), layout="constrained")


def _picture_format(path: Path) -> str:
    return path.suffix[1:].lower() or "png"


def save_plot(path: Path, result: Any, **options: Any) -> None:
    figure = _new_figure()
    result.plot(figure.subplots(), **options)
    with saving.replacing(path) as file:
        figure.savefig(file, format=_picture_format(path), dpi=130)


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in rows:
        writer.writerow(
            "'" + cell if isinstance(cell, str) and cell.lstrip()[:1] in tuple("=+-@") else cell
            for cell in row
        )
    return text.getvalue()


def save_table(path: Path, rows: Sequence[Sequence[Any]]) -> None:
    if path.suffix.lower() == ".xlsx":
        if len(rows) > _MOST_ROWS or len(rows[0]) > _MOST_COLUMNS:
            raise ValueError(f"{path}: the table is too large for a workbook, so save it as CSV")
        with saving.replacing(path) as file:
            _write_workbook(file, rows)
        return
    text = csv_text(rows)
    with saving.replacing(path) as file:
        file.write(text.encode("ascii" if text.isascii() else "utf-8-sig"))  # Excel needs the mark.


def _write_workbook(file: IO[bytes], rows: Sequence[Sequence[Any]]) -> None:
    """The least that makes an .xlsx file. Text is marked as text, so none of it is run as a formula."""

    def cell(value: Any) -> str:
        if value is None or value == "":
            return "<c/>"
        if isinstance(value, (int, float)) and not isinstance(value, bool) and math.isfinite(value):
            return f"<c><v>{value!r}</v></c>"
        text = re.sub(
            r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff]", lambda odd: ascii(odd[0])[1:-1], str(value)
        )
        return f'<c t="inlineStr"><is><t xml:space="preserve">{html.escape(text)}</t></is></c>'

    def link(kind: str, target: str) -> str:
        one = f'<Relationship Id="r1" Type="{links}/{kind}" Target="{target}"/>'
        return f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">{one}</Relationships>'

    main, links = f"{_SCHEMAS}/spreadsheetml/2006/main", f"{_SCHEMAS}/officeDocument/2006/relationships"
    kind = "application/vnd.openxmlformats-officedocument.spreadsheetml"
    cells = "".join(f"<row>{''.join(map(cell, row))}</row>" for row in rows)
    parts = {
        "[Content_Types].xml": f'<Types xmlns="{_SCHEMAS}/package/2006/content-types">'
        '<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
        f'<Override PartName="/xl/workbook.xml" ContentType="{kind}.sheet.main+xml"/>'
        f'<Override PartName="/xl/worksheets/sheet1.xml" ContentType="{kind}.worksheet+xml"/></Types>',
        "_rels/.rels": link("officeDocument", "xl/workbook.xml"),
        "xl/workbook.xml": f'<workbook xmlns="{main}" xmlns:r="{links}">'
        '<sheets><sheet name="Sheet1" sheetId="1" r:id="r1"/></sheets></workbook>',
        "xl/_rels/workbook.xml.rels": link("worksheet", "worksheets/sheet1.xml"),
        "xl/worksheets/sheet1.xml": f'<worksheet xmlns="{main}"><sheetData>{cells}</sheetData></worksheet>',
    }
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, f'<?xml version="1.0" encoding="UTF-8"?>{content}')
