"""Each way of giving a case to clmfort."""

import contextlib
import io
import json
from unittest import mock

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
from scipy.sparse import csr_array

from clmfort import CrossProducts, cli, fit, fit_crossproducts, fit_formula, fit_groups
from clmfort.data import sparse
from clmfort.proc import run_job
from clmfort.tables import sources


def by_arrays(case, folder):
    X, y, options = case.arrays()
    return fit(X.to_numpy(), y.to_numpy(), case.constraints, names=list(X), **options).to_dict()


def by_sparse_arrays(case, folder):
    X, y, options = case.arrays()
    with mock.patch.object(sparse, "SPARSE_COST", 0):
        matrix = csr_array(X.to_numpy())
        return fit(matrix, y.to_numpy(), case.constraints, names=list(X), **options).to_dict()


def by_sparse_factors(case, folder):
    with mock.patch.object(sparse, "SPARSE_COST", 0):
        return by_formula(as_file)(case, folder)


def by_dask_arrays(case, folder):
    X, y, options = case.arrays()
    parts = (da.from_array(each.to_numpy(), chunks=17) for each in (X, y))
    return fit(*parts, case.constraints, names=list(X), **options).to_dict()


def by_formula(convert):
    def route(case, folder):
        data = convert(case.table, folder)
        return fit_formula(case.formula, data, case.constraints, **case.options).to_dict()

    return route


def as_file(rows, folder):
    if rows.a.dtype == np.float32:  # which text cannot record
        rows.to_parquet(folder / "rows.parquet", index=False)
        return folder / "rows.parquet"
    rows.to_csv(folder / "rows.csv", index=False)
    return folder / "rows.csv"


def by_groups(case, folder):
    """The figures of the compiled pass, which need not come from the group's `Fit`."""
    rows = pd.concat([case.table.assign(key=1), case.table[::-1].assign(key=2)])
    fits = fit_groups(case.formula, rows, "key", case.constraints, **case.options)
    frame = fits.to_frame().loc[1]
    found = fits[1].to_dict() | {name: frame[name].iloc[0] for name in ("nobs", "df_resid", "ssr")}
    found |= {name: frame[name].tolist() for name in ("params", "bse", "pvalues", "status")}
    return found | {"warnings": list(fits.warnings.get(1, ()))}


def command(*words, **options):
    for name, values in options.items():
        for value in values if isinstance(values, list) else [values]:
            words += (f"--{name.replace('_', '-')}", *([] if value is True else [value]))
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert cli.main(list(map(str, words))) == 0
    return printed.getvalue()


def by_command_line(case, folder):
    """The file is read whole. Three other routes read it in batches."""
    words = "fit", as_file(case.table, folder), case.formula, "--json"
    with mock.patch.object(sources, "SMALL_BYTES", 10**6):
        return json.loads(command(*words, constraints=case.constraints, **case.options))


def by_saved_sums(case, folder):
    options, path = dict(case.options), folder / "sums.clm"
    settled = {"weights", "freq_weights", "all_levels"} & options.keys()
    summing = {name: options.pop(name) for name in settled}
    command("accumulate", as_file(case.table, folder), case.formula, output=path, **summing)
    return fit_crossproducts(CrossProducts.load(path), case.constraints, **options).to_dict()


def by_proc_clm(case, folder):
    X, y, _ = case.arrays()
    X.columns = [name if name in case.variables else f"v{j}" for j, name in enumerate(X)]
    cards = "\n".join(["CONSTRAINTS", *case.constraints, "#"]) * bool(case.constraints)
    job = f"PROC CLM; PARMCARDS; MODEL y = {' '.join(X)} / NOINT #\n{cards}"
    return run_job(job, X.assign(y=y)).models[0].fit.to_dict()


ROUTES = {
    "arrays": by_arrays,
    "sparse arrays": by_sparse_arrays,
    "sparse factors": by_sparse_factors,
    "Dask arrays": by_dask_arrays,
    "a frame": by_formula(lambda rows, _: rows),
    "an Arrow table": by_formula(lambda rows, _: pa.table(rows)),
    "a Dask frame": by_formula(lambda rows, _: dd.from_pandas(rows, npartitions=2)),
    "a file in batches": by_formula(as_file),
    "groups": by_groups,
    "the command line": by_command_line,
    "saved sums": by_saved_sums,
    "PROC CLM": by_proc_clm,
}
# The options that a route has no argument for.
LACKS = {
    **{name: {"side_weights"} for name in ("arrays", "sparse arrays", "Dask arrays")},
    "saved sums": {"side_weights", "cov_type", "cluster"},
    "PROC CLM": {
        "side_weights",
        "freq_weights",
        "scale",
        "inequalities",
        "cov_type",
        "cluster",
        "weights",
        "rank_tol",
    },
}
