"""X, y, weights, clusters and names as users give them, checked and made into arrays."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clmfort import _arrays
from clmfort._arrays import Array
from clmfort._limits import MAX_PARAMETERS, check_parameters
from clmfort._verdicts import listed, warn
from clmfort.data.alignment import NumberedNames, has_labelled_rows, is_series, rows_as_columns
from clmfort.data.alignment import check_aligned as check_aligned
from clmfort.data.arrow import materialized, reading
from clmfort.data.labels import NO_LABEL, cluster_keys, split_ways
from clmfort.data.rounding import Rounding, column_errors, error_of, table_types, type_of
from clmfort.data.rows import Batch, times_counts
from clmfort.data.sparse import is_sparse, read_sparse, rows_holding
from clmfort.errors import CLMError

COUNTS = "a whole number from 0 to 1e12"
_DOUBLE = np.dtype(float)


@lru_cache(maxsize=8)
def default_names(count: int) -> tuple[str, ...]:
    return tuple(f"x{j + 1}" for j in range(count))


def checked_names(names: Iterable[object] | None, count: int) -> tuple[str, ...]:
    if names is None:
        return default_names(count)
    if isinstance(names, str | set | frozenset) or not isinstance(names, Iterable):
        raise CLMError(f"names must be a list with a name for each column, not {names!r}")
    result = names if isinstance(names, NumberedNames) else tuple(map(str, names))
    if len(result) != count:
        raise CLMError(f"there are {len(result)} names for {count} columns")
    if len(set(result)) < count:
        repeated = [repr(name) for name, times in Counter(result).items() if times > 1]
        raise CLMError(f"each column needs a name of its own, but {listed(repeated)} is repeated")
    return result


def is_dask(*values: object) -> bool:
    """Whether any of these is a Dask collection."""
    for each in values:
        if (
            each is not None
            and type(each) is not np.ndarray
            and hasattr(type(each), "__dask_graph__")
        ):
            return True
    return False


def column_labels(table: Any) -> list[Any] | None:
    """The labels of a frame, an Arrow table, a record array or a dict; None for anything else."""
    if isinstance(table, np.ndarray):
        return list(table.dtype.names) if table.dtype.names else None
    if isinstance(table, Mapping):
        return None if is_sparse(table) else list(table)
    labels = getattr(table, "column_names", None) if not hasattr(table, "iloc") else None
    labels = getattr(table, "columns", None) if labels is None else labels
    return None if labels is None else list(labels)


def response_name(y: Any) -> str | None:
    """That of a Series or of a frame's one column. A Dask array's name is only its key."""
    if type(y) is np.ndarray:
        return None
    if hasattr(type(y), "to_frame"):
        name = getattr(y, "name", None)
    else:
        name = y.columns[0] if hasattr(y, "iloc") and len(y.columns) == 1 else None
    return name if isinstance(name, str) and name else None


def _stacked(table: Any, labels: Sequence[Any]) -> Array:
    with reading("the table"):
        given = {f"column {label!r}": table[label] for label in labels}
    check_aligned(**given)
    columns = [_column(name, values) for name, values in given.items()]
    if len({len(column) for column in columns}) > 1:
        raise CLMError("the columns of X differ in length")
    return np.array(columns, dtype=float).T


def _column(name: str, values: Any) -> Array:
    array = _arrays.doubles(name, materialized(name, values))
    if array.ndim == 1:
        return array
    if array.ndim > 2 or (array.ndim == 2 and array.shape[1] != 1):
        raise CLMError(f"{name} must be one column, but has shape {array.shape}")
    return array.reshape(-1)


def read_arrays(
    X: Any,
    y: Any,
    names: Iterable[object] | None,
    weights: Any = None,
    cluster: Any = None,
    *,
    first_row: int = 0,
    **more: Any,
) -> tuple[Batch, tuple[str, ...]]:
    """The arguments as one batch, which may still have missing values, and the names.

    `more` are the other roles, such as freq_weights, and `first_row` numbers the rows in a message.
    """
    if weights is None and cluster is None and not more and _are_plain(X, y):
        return Batch(X, y), checked_names(names, X.shape[1])
    roles = split_ways({"weights": weights, "cluster": cluster, **more})
    check_aligned(X=X, y=y, **roles)
    matrix, labels = design_matrix(X := materialized("X", X), names)
    n = matrix.shape[0]
    weights, counts = (
        None if roles.get(role) is None else _per_row(role, roles[role], n)
        for role in ("weights", "freq_weights")
    )
    if counts is not None:
        counts = counts.copy()  # the checksum of the rows would not show a change in them
        if (bad := are_no_counts(counts)).any():
            row = int(bad.argmax())
            raise CLMError(
                f"freq_weights must be {COUNTS}, but is {counts[row]} in row {first_row + row + 1}"
            )
        if weights is not None:
            check_not_negative("weights", weights, first_row)
    weights, keys = times_counts(weights, counts), cluster_keys(roles, n)
    response = _per_row("y", y, n)
    rounding = rounding_of(matrix, column_types(X, matrix), response, column_types(y)[0])
    return Batch(matrix, response, weights, keys, counts, rounding=rounding), labels


def column_types(given: Any, matrix: Any = None) -> list[Any]:
    """The short type, or None, of each column of a table; for an array, one for all of them."""
    if (getattr(given, "ndim", 2) == 2 or isinstance(given, np.ndarray)) and (
        labels := column_labels(given)
    ):
        return table_types(given, labels)
    return [type_of(given) or type_of(matrix)]


def rounding_of(X: Any, types: Sequence[Any], y: Array, y_type: Any) -> Rounding | None:
    """That of columns that came in these `column_types`."""
    if not y_type and not any(types):
        return None
    errors = np.zeros(X.shape[1])
    if len(types) > 1:
        errors[:] = [error_of(X[:, j], kind) for j, kind in enumerate(types)]
    elif types[0]:
        errors = column_errors(X, types[0])
    return Rounding.of([*errors, error_of(y, y_type)])


def are_no_counts(values: Array) -> NDArray[np.bool_]:
    """Which values are neither missing nor COUNTS."""
    return (values < 0) | (values > 1e12) | (np.floor(values) < values)


def _are_plain(X: Any, y: Any) -> bool:
    """Whether X and y are arrays of doubles that fit each other, which spares small fits time."""
    return bool(
        type(X) is type(y) is np.ndarray
        and X.dtype is y.dtype is _DOUBLE
        and X.ndim == 2
        and y.shape == X.shape[:1]
        and 0 < X.shape[1] <= MAX_PARAMETERS
    )


def design_matrix(X: Any, names: Iterable[object] | None) -> tuple[NDArray[Any], tuple[str, ...]]:
    """X with two dimensions, in its own numeric type and uncopied if it can be, and its names."""
    if has_labelled_rows(X := materialized("X", X)):
        X = rows_as_columns("X", X)
        names = default_names(len(X)) if names is None else names
    labels = column_labels(X)
    if labels is not None:
        check_parameters(len(labels))
    if hasattr(X, "iloc") and labels is None and names is None and X.name is not None:
        names = [X.name]
    if is_sparse(X) and X.ndim == 2:
        check_parameters(X.shape[1])
        matrix = read_sparse("X", X)
    elif labels is None or (hasattr(X, "iloc") and _is_one_block(X)):
        matrix = _arrays.numbers("X", X)
    else:
        checked_names(labels, len(labels))
        matrix = _stacked(X, labels)
    if matrix.ndim == 1 and labels is None:
        matrix = matrix[:, None]
    if matrix.ndim != 2 or not matrix.shape[1]:
        raise CLMError(f"X must be a matrix with at least one column, but has shape {matrix.shape}")
    check_parameters(matrix.shape[1])
    return matrix, names_of_columns(labels, names, matrix.shape[1])


def names_of_columns(
    labels: list[Any] | None, names: Iterable[object] | None, count: int
) -> tuple[str, ...]:
    """The `names` that were given, or else the table's `labels`, unless those only count."""
    numbered = labels == list(range(count))
    if names is None:
        return NumberedNames(default_names(count)) if numbered else checked_names(labels, count)
    result = checked_names(names, count)
    for label, name in zip(map(str, () if numbered else labels or ()), result, strict=False):
        if label != name and label in result:
            warn(
                f"names go by position, so the column {label!r} is called {name!r}, and another is"
                f" called {label!r}: to reorder the columns, select them from the table",
                UserWarning,
            )
            break
    return result


def _is_one_block(frame: Any) -> bool:
    kinds = set(frame.dtypes)
    return len(kinds) == 1 and isinstance(kind := kinds.pop(), np.dtype) and kind.kind in "fiub"


def _per_row(name: str, values: Any, count: int) -> Array:
    column = _column(name, values)
    if len(column) != count:
        raise CLMError(f"{name} has {len(column):,} values, but X has {count:,} rows")
    return column


def check_not_negative(name: str, values: Array, first_row: int = 0) -> None:
    if len(values) and np.fmin.reduce(values) < 0:
        row = int(np.argmax(values < 0))
        raise CLMError(
            f"{name} cannot be negative, but is {values[row]} in row {first_row + row + 1}"
        )


def drop_incomplete(
    batch: Batch, names: Sequence[str], *, drop: bool, first_row: int = 0, **more: Array
) -> Batch:
    """The rows with nothing missing. Infinity is refused, and so is NaN unless rows may `drop`.

    `more` are further columns to look in, and `first_row` numbers the rows in a message.
    """
    others = {"y": batch.y, "freq_weights": batch.counts, "weights": batch.weights, **more}
    if batch.cluster is not None:
        others["cluster"] = np.where((np.c_[batch.cluster] == NO_LABEL).any(1), np.nan, 0)
    complete, faults = np.ones(len(batch.y), bool), []
    counted = True if batch.weights is None else batch.weights != 0
    columns = _columns_to_check(batch.X, names, complete, counted, drop=drop)
    columns += [(name, column) for name, column in others.items() if column is not None]
    for name, column in columns:
        good = np.isfinite(column)
        complete &= good
        refused = counted & (np.isinf(column) if drop else ~good)
        if refused.any():
            faults.append((row := int(refused.argmax()), name, column[row]))
    if faults:
        row, name, value = min(faults, key=lambda fault: fault[0])
        if np.isinf(value):
            raise CLMError(f"{name} is infinite in row {first_row + row + 1}")
        raise CLMError(
            f"{name} is missing (NaN) in row {first_row + row + 1}:"
            ' missing="drop" leaves such rows out'
        )
    if complete.all():
        return batch
    kept = complete if batch.kept is None else batch.aligned(complete.astype(float)) == 1
    return batch.select(complete)._replace(kept=kept)


def _columns_to_check(
    X: Any, names: Sequence[str], complete: NDArray[np.bool_], counted: Any, *, drop: bool
) -> list[tuple[str, Array]]:
    """All of a dense X. Of a sparse one, the first that is at fault; it clears `complete` here."""
    if not is_sparse(X):
        return [(f"column {name!r} of X", X[:, j]) for j, name in enumerate(names)]
    complete &= ~rows_holding(X, ~np.isfinite(X.data))
    refused = np.isinf(X.data) if drop else ~np.isfinite(X.data)
    refused &= np.repeat(np.broadcast_to(counted, len(complete)), np.diff(X.indptr))
    first = X.indices[refused][:1]
    return [(f"column {names[j]!r} of X", X[:, [j]].toarray()[:, 0]) for j in first]


def _in_order(labels: list[Any], names: Sequence[str], *, must_match: bool) -> list[Any]:
    """The label for each name. Unless they `must_match`, strange labels go by position."""
    found = {str(label): label for label in labels}
    numbers = [str(j) for j in range(len(names))]
    for wanted in [names, numbers] if isinstance(names, NumberedNames) else [names]:
        if all(name in found for name in wanted):
            return [found[name] for name in wanted]
    pairs = zip(map(str, labels), names, strict=False)
    if must_match or any(label != name and label in names for label, name in pairs):
        absent = [repr(name) for name in names if name not in found]
        raise CLMError(f"the new rows have no column {listed(absent)}")
    if list(found) != numbers and found.keys() == set(numbers):
        warn(
            f"the columns of the new rows are taken in the order {listed(labels)}, since the fit"
            " has no such labels: sort them, or pass an array",
            UserWarning,
        )
    return labels


def new_rows(new: Any, names: Sequence[str]) -> Any:
    """Rows to predict at, which stay sparse if they are. A table's columns are found by name."""
    new = materialized("the new rows", new)
    if has_labelled_rows(new):
        new = rows_as_columns("the new rows", new)
        new = _stacked(new, _in_order(list(new), names, must_match=False))
    elif is_series(new) and (len(names) > 1 or names[0] in map(str, new.index)):
        order = _in_order(list(new.index), names, must_match=False)
        new = new if order == list(new.index) else new.loc[order]
    elif (labels := column_labels(new)) is not None:
        plain = tuple(names) == default_names(len(names))
        new = _stacked(new, _in_order(labels, names, must_match=not plain))
    read = read_sparse if is_sparse(new) and new.ndim == 2 else _arrays.doubles
    matrix = read("the new rows", new)
    if matrix.ndim < 2:
        matrix = matrix.reshape(-1, 1) if len(names) == 1 else matrix.reshape(1, -1)
    if matrix.ndim != 2 or matrix.shape[1] != len(names):
        raise CLMError(
            f"the new rows must have {len(names)} columns, but have shape {matrix.shape}"
        )
    return matrix
