"""Choosing the reader for a file, by its first bytes and then by its name."""

from pathlib import Path

from clmfort.tables.files.delimited import Delimited
from clmfort.tables.files.options import ReadOptions
from clmfort.tables.files.source import Source, reading


def open_source(path: Path, options: ReadOptions) -> Source:
    """The reader for `path`."""
    with reading(path, "data"), path.open("rb") as file:
        start = file.read(64)
    if start.startswith(b"PAR1\x15") or path.suffix.lower() in (".parquet", ".pq"):
        from clmfort.tables.files.parquet import Parquet

        return Parquet(path, options)
    return Delimited(path, options)
