"""Tables on standard output: CSV for programs, or a short table for a person."""

import sys
from collections.abc import Callable
from os.path import basename
from typing import Any

import numpy as np

from erovar.columns import Column
from erovar.io.escaping import to_line
from erovar.io.outputs import writing_to
from erovar.io.tables import Sheet, output_format, write_sheet
from erovar.lightcurve import label_band

_MOST_ROWS = 40
_SHOWN = {
    "CATALOG": "FILE BAND NBINS RATE_MEAN AMPL_SIG NEV_SIG NBBLOCKS SCATT_LO VARIABLE P_VAR SHAPE STATUS",
    "RATES": "FILE BAND TIME COUNTS RATE RATE_ERR RATE_LO RATE_MED RATE_HI BLOCK",
}


def destination(output: str | None) -> str | Callable[[Sheet], None]:
    """What -o stands for: a file's name, or a function that prints the table."""
    if output is None:
        return _print_short
    if output == "-":
        return _print_csv
    output_format(output)
    return output


def _print_csv(sheet: Sheet) -> None:
    with writing_to("standard output"):
        write_sheet(sheet, sys.stdout.buffer, ".csv")
        sys.stdout.buffer.flush()


def _print_short(sheet: Sheet) -> None:
    """The first rows; of a long catalog, the first that are variable."""
    total = sum(len(block["FILE"]) for block in sheet.blocks())
    only_variable = sheet.name == "CATALOG" and total > _MOST_ROWS
    declared = {column.name: column for column in sheet.columns}
    rows = [_SHOWN[sheet.name].split()]
    for block in sheet.blocks():
        wanted = (block["VARIABLE"] == 1) | (block["Q_VAR"] < 0.01) if only_variable else np.ones(len(block["FILE"]))
        for row in np.flatnonzero(wanted)[: _MOST_ROWS + 1 - len(rows)]:
            rows.append([_cell(block, row, declared[name]) for name in rows[0]])
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    aligned = [str.ljust if declared[name].kind is str else str.rjust for name in rows[0]]
    for cells in rows:
        line = "  ".join(align(cell, width) for cell, width, align in zip(cells, widths, aligned, strict=True))
        sys.stdout.buffer.write(f"{line.rstrip()}\n".encode())
    if total > _MOST_ROWS:
        which = "variable " * only_variable
        sys.stdout.buffer.write(f"({len(rows) - 1} {which}rows shown of {total:,}; -o FILE writes all)\n".encode())
    sys.stdout.flush()


def _cell(block: dict[str, Any], row: int, column: Column) -> str:
    value = block[column.name][row]
    if column.name == "BAND":
        return label_band(value, block["E_MIN"][row], block["E_MAX"][row]).replace("nan", "-")
    if column.kind is str:
        text = basename(block["MEMBER"][row] or value) if column.name == "FILE" else value.partition(":")[0]
        return to_line(text if len(text) <= 48 else f"...{text[-45:]}") or "-"
    if np.isnan(value):
        return "-"
    if column.kind is bool:
        return "yes" if value else "no"
    return f"{value:.1f}" if column.name == "TIME" else f"{value:.0f}" if column.kind is int else f"{value:.3g}"
