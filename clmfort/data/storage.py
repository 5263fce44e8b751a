"""The file that cross-products are saved in.

Version 1 is the line `clmfort cross-products 1`, a line of JSON, the sums as little-endian doubles
(high parts, then low parts, of [X y 1]'[X y 1]), and the SHA-256 of all that. Version 2 has two
more keys, for data that came in less than doubles, and is written only for those. Every later
release must read both.
"""

import hashlib
import json
import math
import os
import re
from typing import Any

import numpy as np

from clmfort._arrays import Array
from clmfort._files import replacing
from clmfort._limits import MAX_PARAMETERS
from clmfort.data.rounding import PRODUCT, Rounding
from clmfort.data.sums import Sums
from clmfort.errors import CLMError

VERSION = 2
_MAGIC = b"clmfort cross-products "
_DIGEST_BYTES = 32
_HEADER_BYTES = 2**26
_FIELDS: dict[str, Any] = {
    "names": list,
    "response": str | None,
    "nobs": int,
    "nobs_dropped": int,
    "exponents": list,
    "plain": bool,
    "has_totals": bool,
    "origin": dict,
    "weights": list,
}


def is_saved(path: str | os.PathLike[str]) -> bool:
    """Whether the file begins as saved cross-products do."""
    with open(path, "rb") as file:
        return file.read(len(_MAGIC)) == _MAGIC


def write(path: str | os.PathLike[str], sums: Sums) -> None:
    header, version = {name: getattr(sums, name) for name in _FIELDS}, 1
    if sums.rounding or sums.sum_error:
        rounding = sums.rounding._asdict() if sums.rounding else None
        header, version = header | {"rounding": rounding, "sum_error": sums.sum_error}, 2
    text = json.dumps(header, allow_nan=False)
    content = b"%s%d\n%s\n" % (_MAGIC, version, text.encode()) + sums.table.astype("<f8").tobytes()
    with replacing(path) as scratch, open(scratch, "wb") as file:
        file.write(content)
        file.write(hashlib.sha256(content).digest())


def read(path: str | os.PathLike[str]) -> Sums:
    name = os.fspath(path)
    with open(path, "rb") as file:
        first = file.readline(len(_MAGIC) + 12)
        if not first.startswith(_MAGIC):
            raise CLMError(f"{name} is not a file of saved cross-products")
        version = re.fullmatch(rb"([1-9][0-9]*)\n", first[len(_MAGIC) :])
        if version and int(version[1]) > VERSION:
            raise CLMError(
                f"{name} has format version {int(version[1])}, from a newer clmfort: this one reads"
                f" up to version {VERSION}. Upgrade clmfort"
            )
        line = file.readline(_HEADER_BYTES)
        header = _header(line, int(version[1])) if version else None
        if header is None:
            raise CLMError(f"{name} is damaged: its header cannot be read")
        width = len(header["names"]) + 2
        expected = file.tell() + 16 * width**2 + _DIGEST_BYTES
        if (size := os.fstat(file.fileno()).st_size) != expected:
            raise CLMError(f"{name} is damaged: it has {size:,} bytes, not {expected:,}")
        body, digest = file.read(16 * width**2), file.read()
    if hashlib.sha256(first + line + body).digest() != digest:
        raise CLMError(f"{name} is damaged: its checksum does not match")
    sums = np.frombuffer(body, "<f8").astype(float).reshape(2, width, width)
    if not _are_sums(sums) or (header["has_totals"] and not _totals_fit(sums, header["plain"])):
        raise CLMError(f"{name} is damaged: what it holds are not sums of squares and products")
    header |= {key: tuple(header[key]) for key in ("names", "exponents", "weights")}
    return Sums(table=sums, **header)


def _header(line: bytes, version: int) -> dict[str, Any] | None:
    try:
        header = json.loads(line)
    except (ValueError, RecursionError):
        return None
    keys = _FIELDS.keys() | ({"rounding", "sum_error"} if version > 1 else set())
    if not isinstance(header, dict) or header.keys() | {"weights"} != keys:
        return None
    weights = header.setdefault("weights", [])
    if not all(isinstance(header[name], kind) for name, kind in _FIELDS.items()):
        return None
    names, exponents = header["names"], header["exponents"]
    valid = (
        all(isinstance(name, str) for name in names)
        and 0 < len(set(names)) == len(names) == len(exponents) - 2 <= MAX_PARAMETERS
        and all(isinstance(exponent, int) and abs(exponent) < 2000 for exponent in exponents)
        and all(0 <= header[name] < 2**63 for name in ("nobs", "nobs_dropped"))
        and len(weights) in (0, 2)
        and all(isinstance(weight, float) and 0 < weight < math.inf for weight in weights)
    )
    if valid and version > 1:
        return _with_rounding(header)
    return header if valid else None


def _with_rounding(header: dict[str, Any]) -> dict[str, Any] | None:
    def is_error(value: Any) -> bool:
        return isinstance(value, float) and 0 <= value <= 1

    given, width = header["rounding"], len(header["exponents"])
    if not is_error(header["sum_error"]):
        return None
    if given is None:
        return header
    valid = (
        isinstance(given, dict)
        and given.keys() == set(Rounding._fields)
        and all(isinstance(each, list) and len(each) == width for each in given.values())
        and all(map(is_error, given["errors"]))
        and all(isinstance(form, int) and 0 <= form <= PRODUCT for form in given["forms"])
    )
    if not valid:
        return None
    return header | {"rounding": Rounding(tuple(given["errors"]), tuple(given["forms"]))}


def _totals_fit(sums: Array, plain: bool) -> bool:
    """Whether no column's total is far beyond what its length allows. The solver never sees them.

    Plain sums hold whatever y'y was given, which a fit checks.
    """
    lengths = np.sqrt(sums[0].diagonal())
    fits = np.abs(sums[0, -1]) / 16 <= lengths / 4 * lengths[-1] + 1e-100
    fits[-2] |= plain
    return bool(fits.all())


def _are_sums(sums: Array) -> bool:
    return bool(
        np.isfinite(sums).all()
        and (sums == sums.transpose(0, 2, 1)).all()
        and (sums[0].diagonal() >= 0).all()
        and (np.abs(sums[1]) <= np.abs(sums[0]) * 2.0**-52).all()
    )
