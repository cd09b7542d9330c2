"""How an output column is declared. File headers and the manual's tables follow from these declarations."""

from typing import NamedTuple


class Column(NamedTuple):
    name: str
    kind: type  # float, int, bool or str
    unit: str
    description: str
