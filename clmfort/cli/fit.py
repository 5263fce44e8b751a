"""Fit a formula to data files, or fit saved cross-products, under linear constraints.

Text columns and C(x) are factors. Equations use the names of the coefficients as the report prints
them, such as "a + b = 1", "a = b = c" or "sum(region) = 0". So do inequalities: "0 <= a <= 1",
"each(a..d) >= 0" or "increasing(dose)".
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

from clmfort.cli import FAILURES, complain
from clmfort.cli._analyses import Asked, add_analyses
from clmfort.cli._inputs import (
    Inputs,
    add_inputs,
    add_row_options,
    data_files,
    find_inputs,
    fit_options,
    read_sums,
    refuse,
)
from clmfort.cli._outputs import check_picture, check_rows, save_picture, save_rows
from clmfort.cli._parser import not_blank
from clmfort.cli._report import Report
from clmfort.cli._systems import add_system_options, check_system, read_system
from clmfort.cli.file_options import add_file_options
from clmfort.equations.reading import Equations, read_constraints
from clmfort.errors import CLMError
from clmfort.fitting.fronts import pose_sums
from clmfort.fitting.group_results import GroupFits, fit_all
from clmfort.fitting.path import fit_problem
from clmfort.fitting.results import Fit
from clmfort.formula.design import LayoutDesign
from clmfort.inference.covariance import COVARIANCES

if TYPE_CHECKING:
    from clmfort.tables.sources import Files

EXAMPLES = """\
  (costs.csv, which is made up, is in the folder docs/examples of the source)
  clmfort fit costs.csv "log(cost) ~ log(output) + log(wage) + log(fuel)" \\
      -c "log(wage) + log(fuel) = 1" --test "log(output) = 1" --plot costs.png
  clmfort fit costs.csv "log(cost) ~ log(output) + region" --side-conditions sum \\
      --estimate "region[west] - region[south]" --test region --save fitted.csv
  clmfort fit costs.csv "log(cost) ~ log(output)" --cluster firm --json
  clmfort fit costs.csv "log(cost) ~ log(output)" --by region"""

_NEED_ROWS = dict.fromkeys(
    ["cov_type", "cluster", "maxlags", "side_weights", "by", "save", "influence"],
    "needs the rows: give the data files and the formula",
)
_NOT_FOR_GROUPS = {
    "plot": "cannot apply, since a picture shows one fit",
    "scheduler": "cannot apply, since groups are fitted in memory",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE... FORMULA [options]\n       %(prog)s SAVED... [options]"
    add_inputs(parser)

    model = parser.add_argument_group("the model")
    repeated = partial(model.add_argument, action="append", type=not_blank)
    repeated("-c", "--constraints", metavar="EQUATIONS", help="split by commas; may be repeated")
    model.add_argument(
        "--side-conditions",
        choices=["sum", "weighted"],
        help="keep every level, and make each factor's effects sum to zero",
    )
    model.add_argument(
        "--side-weights", metavar="COLUMN", help="what weighs --side-conditions weighted"
    )
    repeated("--by", metavar="COLUMN", help="one fit for each value; may be repeated")
    add_row_options(model)
    model.add_argument(
        "--rank-tol",
        metavar="X",
        type=float,
        help="the relative singular value at which rank ends (default: 1e-13)",
    )

    add = parser.add_argument_group("inference").add_argument
    repeated = partial(add, action="append", type=not_blank, default=[])
    repeated("--estimate", metavar="FUNCTIONS", help='such as "a - b"; may be repeated')
    repeated("--test", metavar="HYPOTHESIS", help="equations, inequalities or a term to test")
    add(
        "--cov-type",
        type=_cov_type,
        choices=COVARIANCES,
        metavar="TYPE",
        help=f"{', '.join(COVARIANCES)} (default: classical)",
    )
    add(
        "--cluster", metavar="COLUMN", action="append", help="labels of clusters; twice for two-way"
    )
    add("--maxlags", metavar="N", type=int, help="the last lag of --cov-type HAC (Newey-West)")
    add("--scale", metavar="X", type=float, help="the error variance, if it is known")
    add("--alpha", metavar="X", type=float, default=0.05, help="0.05 gives 95%% intervals")

    add_analyses(parser)

    add = parser.add_argument_group("output").add_argument
    add("--format", choices=["text", "markdown", "latex"], help="of the report (default: text)")
    add("--json", action="store_true", help="print one JSON object instead of the report")
    add("--full", action="store_true", help="with --by, a whole report for each group, not a table")
    add(
        "--save",
        metavar="FILE",
        type=not_blank,
        help="write the rows with fitted values and residuals: .csv, .tsv, .parquet or .xlsx",
    )
    add(
        "--plot",
        metavar="FILE",
        type=not_blank,
        help="draw the coefficients and residuals: .png, .svg or .pdf",
    )
    add_system_options(parser)
    add_file_options(parser)


def _cov_type(text: str) -> str:
    return next((name for name in COVARIANCES if name.lower() == text.lower()), text)


def run(arguments: argparse.Namespace) -> int:
    inputs = find_inputs(arguments.words)
    _check(arguments, inputs)
    asked = Asked.by_flags(arguments)
    full = bool(asked or arguments.full or arguments.estimate or arguments.test)
    report = Report(arguments.estimate, arguments.test, arguments.alpha, arguments.json, full)
    report.asked, report.style = asked, arguments.format
    options = fit_options(arguments)
    if inputs.saved:
        problem = pose_sums(read_sums(arguments, inputs), options)
        return _deliver(arguments, report, fit_problem(problem, options.covariance), None)
    from clmfort.tables.problems import pose_groups, pose_table
    from clmfort.tables.system import fit_table_system

    with data_files(arguments, inputs) as files:
        if len(inputs.formulas) > 1:
            formulas, method = read_system(arguments, inputs.formulas)
            system = fit_table_system(formulas, files, options, method)
            return _deliver(arguments, report, system, files)
        if arguments.by:
            groups = pose_groups(inputs.formula, files, arguments.by, options)
            _check_influence(arguments, groups.options.constraints)
            return _deliver(arguments, report, fit_all(groups), files)

        def check(design: LayoutDesign) -> None:
            report.check(design)
            if arguments.influence:
                constraints = read_constraints(options.constraints, design.layout.names, design)
                _check_influence(arguments, constraints)

        problem = pose_table(inputs.formula, files, options, check)
        return _deliver(arguments, report, fit_problem(problem, options.covariance), files)


def _check(arguments: argparse.Namespace, inputs: Inputs) -> None:
    """Find what mistakes can be found without reading a row."""
    if not 0 < arguments.alpha < 1:
        raise CLMError(f"--alpha must lie between 0 and 1 (0.05 for 95%), not {arguments.alpha:g}")
    if arguments.cluster is not None and arguments.cov_type not in (None, "cluster"):
        raise CLMError(f"--cluster contradicts --cov-type {arguments.cov_type}: give one of them")
    if arguments.cov_type == "classical":
        arguments.cov_type = None
    if inputs.saved:
        refuse(arguments, _NEED_ROWS, "with saved cross-products")
    if arguments.cov_type == "cluster" and arguments.cluster is None:
        raise CLMError("--cov-type cluster needs --cluster COLUMN")
    if arguments.cluster:
        ways = list(dict.fromkeys(arguments.cluster))
        if len(ways) > 2:
            raise CLMError(f"--cluster may be given once or twice, not {len(ways)} times")
        arguments.cluster = ways[0] if len(ways) == 1 else ways
    if arguments.cov_type == "HAC" and arguments.maxlags is None:
        raise CLMError("--cov-type HAC needs --maxlags N")
    if arguments.cov_type != "HAC" and arguments.maxlags is not None:
        raise CLMError("--maxlags needs --cov-type HAC")
    if arguments.side_weights is not None and arguments.side_conditions != "weighted":
        raise CLMError("--side-weights needs --side-conditions weighted")
    check_system(arguments, len(inputs.formulas) > 1)
    if arguments.by:
        refuse(arguments, _NOT_FOR_GROUPS, "with --by")
    if arguments.json and arguments.format:
        raise CLMError("--json contradicts --format: give one of them")
    if arguments.save:
        check_rows(arguments.save, inputs.paths)
    if arguments.plot:
        check_picture(arguments.plot, inputs.paths)


def _check_influence(arguments: argparse.Namespace, constraints: Equations) -> None:
    if arguments.influence and constraints.has_inequalities:
        raise CLMError(
            "--influence is not defined for a fit with inequalities: leave them out, or write those"
            " that bind as equations"
        )


def _deliver(
    arguments: argparse.Namespace, report: Report, result: Fit | GroupFits, files: Files | None
) -> int:
    steps = [partial(_print, report, result)]
    if arguments.save and files:
        steps.append(partial(save_rows, arguments.save, result, files, arguments.influence))
    if arguments.plot and isinstance(result, Fit):
        steps.append(partial(save_picture, arguments.plot, result, arguments.alpha))
    return _each_of(steps)


def _print(report: Report, result: Fit | GroupFits) -> None:
    mistakes = report.print(result)
    if sys.stdout is not None:
        sys.stdout.flush()
    if mistakes:
        raise CLMError("\nclmfort: error: ".join(mistakes))


def _each_of(steps: Sequence[Callable[[], None]]) -> int:
    """Take every step, even after one that fails: a fit may have cost a long pass."""
    status, closed = 0, None
    for step in steps:
        try:
            step()
        except BrokenPipeError as error:
            closed = error
        except FAILURES as error:
            status = complain(error)
    if closed and not status:
        raise closed
    return status
