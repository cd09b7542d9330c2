"""Checks before any work, so that a run destroys neither an input nor a good catalog."""

import os
from bisect import bisect_left
from collections.abc import Iterable, Sequence

from erovar.batch.store import input_key
from erovar.errors import ErovarError, InputError
from erovar.io.fits_reader import is_fits
from erovar.io.inputs import Input, Inputs
from erovar.io.names import is_srctool_product
from erovar.io.reading import Reader
from erovar.io.tables import is_own_fits
from erovar.io.unpacking import load


def refuse_to_overwrite_an_input(output: str, inputs: Inputs, reader: Reader) -> None:
    """A search may find the last run's output. That holds no source, and may be replaced."""
    present = reader.read(Input((output,), searched=True), lambda parts, _: list(parts[0]))
    if output in inputs and (present.sources or not inputs.was_searched(output)):
        raise ErovarError(f"{output} is also an input, and will not be overwritten")
    # As in `-o *.fits`, with the output's name forgotten.
    if present.curves:
        raise ErovarError(f"{output} is a light curve, and will not be overwritten")
    if is_srctool_product(output) and _is_foreign_fits(output, reader):
        raise ErovarError(f"{output} is a product of srctool, and will not be overwritten")


def _is_foreign_fits(path: str, reader: Reader) -> bool:
    try:
        head = load(path, reader.settings, wanted=lambda head: False)
    except (OSError, InputError):
        return False
    return is_fits(head) and not is_own_fits(head)


def refuse_vanished_directories(items: Sequence[Input], stored_keys: Iterable[bytes]) -> None:
    """`Inputs` takes a missing path with an ending, such as data.v1, for a file. It may have been a directory."""
    missing = [item.name for item in items if not item.searched and not item.source and not os.path.exists(item.name)]
    earlier = sorted(stored_keys) if missing else []
    for path in missing:
        prefix = input_key(Input((os.path.join(path, ""),), searched=True))
        place = bisect_left(earlier, prefix)
        if place < len(earlier) and earlier[place].startswith(prefix):
            raise ErovarError(f"{path}: no such file or directory")
