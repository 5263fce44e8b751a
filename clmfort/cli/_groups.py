"""The figures of all groups, straight from the compiled pass: no `Fit` is built for them."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clmfort.model.groups import GroupFits
from clmfort.model.summary import Summary, Table, estimate_table


def key_words(key: Any) -> list[str]:
    """A group's value in each column that makes the groups."""
    return list(map(str, key if isinstance(key, tuple) else (key,)))


def _columns(groups: GroupFits, alpha: float) -> dict[str, Any]:
    """Arrays by group and coefficient, under the names of `Fit`'s attributes."""
    frame, shape = groups.to_frame(alpha), (-1, len(groups.names))
    names = "params", "bse", "tvalues", "pvalues"
    return {name: frame[name].to_numpy().reshape(shape) for name in names} | {
        "conf_int": frame[["lower", "upper"]].to_numpy().reshape(*shape, 2),
        "status": frame["status"].to_numpy().reshape(shape),
    }


def _dropped(groups: GroupFits) -> NDArray[np.intp]:
    codes, complete = groups._groups.codes, groups._groups.complete
    return np.bincount(codes[~complete & (codes >= 0)], minlength=len(groups._places))


def warn_of_rows_in_no_group(groups: GroupFits) -> None:
    if count := int(np.sum(groups._groups.codes < 0)):
        warnings.warn(f"left out {count:,} of the rows, for want of a value for --by", stacklevel=1)


def brief_json(groups: GroupFits, alpha: float) -> dict[str, Any]:
    columns = _columns(groups, alpha)
    columns |= {name: groups._table[name] for name in ("nobs", "df_resid", "ssr")}
    columns["nobs_dropped"] = _dropped(groups)

    def figures(key: Any, g: int) -> dict[str, Any]:
        own = {name: values[g] for name, values in columns.items()}
        return {"names": groups.names, **own, "warnings": groups.warnings.get(key, ())}

    return groups._to_dict(figures)


def brief_text(groups: GroupFits, alpha: float) -> str:
    """One table with a row for each group, and one with a row for each group and coefficient."""
    by, left = list(groups._by), "<" * len(groups._by)
    sizes = [[*by, "observations", "missing", "residual d.f.", "residual s.d.", ""]]
    nobs, df, ssr = (groups._table[name] for name in ("nobs", "df_resid", "ssr"))
    dropped = _dropped(groups)
    for key, g in groups._places.items():
        if key in groups.errors:
            rest = ["-", "-", "not fitted: " + " ".join(groups.errors[key].split())]
        else:
            deviation = f"{np.sqrt(ssr[g] / df[g]):.6g}" if df[g] else "-"
            rest = [f"{df[g]:,}", deviation, "; ".join(groups.warnings.get(key, ()))]
        sizes.append([*key_words(key), f"{nobs[g]:,}", f"{dropped[g]:,}", *rest])

    bound = len(groups._groups.constraints) or groups._groups.conditions
    kind = "Constrained least squares" if bound else "Least squares"
    options = groups._groups.options
    title = f"{kind} for {options['response']}, with {options['cov_type']} covariance"
    parts: list[str | Table] = [title, Table(sizes, left + ">>>><")]
    if places := [groups._places[key] for key in groups]:
        values, errors, t, p, limits, status = (
            np.concatenate(each[places]) for each in _columns(groups, alpha).values()
        )
        table = estimate_table(
            groups.names * len(places), values, errors, t, p, limits, status, alpha
        )
        keys = [by, *(key_words(key) for key in groups for _ in groups.names)]
        rows = [key + row for key, row in zip(keys, table.rows, strict=True)]
        parts.append(Table(rows, left + table.alignment))
    return Summary.of(parts)
