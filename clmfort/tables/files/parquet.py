"""Parquet files, a few rows at a time."""

from collections.abc import Collection, Generator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import parquet

from clmfort.tables.files.options import ReadOptions
from clmfort.tables.files.source import Block, Source, reading

BLOCK_ROWS = 1 << 14


class Parquet(Source):
    """A Parquet file."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        with reading(path, "Parquet"), pa.OSFile(str(path)) as file:
            schema = parquet.ParquetFile(file).schema_arrow
            fields = [field for field in schema if not field.name.startswith("__index_level_")]
        self.name_columns([field.name for field in fields])
        self._fields = {name: f.name for name, f in zip(self.names, fields, strict=True)}
        self.types = {name: f.type for name, f in zip(self.names, fields, strict=True)}

    def blocks(
        self, names: Sequence[str], numeric: Collection[str] = ()
    ) -> Generator[Block, None, None]:
        with reading(self.path, "Parquet"), pa.OSFile(str(self.path)) as file:
            # Buffered and without read-ahead, so that a huge row group is not loaded whole.
            reader = parquet.ParquetFile(file, buffer_size=1 << 16, pre_buffer=False)
            total, start = reader.metadata.num_rows, 0
            fields = [self._fields[name] for name in names]
            for batch in reader.iter_batches(BLOCK_ROWS, columns=fields, use_threads=False):
                columns = {name: _plain(batch[self._fields[name]]) for name in names}
                where = partial(self._where, start)
                start += batch.num_rows
                yield Block(batch.num_rows, columns, where, start / total)

    def _where(self, start: int, row: int) -> str:
        return f"{self.path}, row {start + row + 1}"


def _plain(values: Any) -> Any:
    values.validate(full=True)
    return values.dictionary_decode() if pa.types.is_dictionary(values.type) else values
