"""From formulas and a source to a fitted system."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from clmfort._limits import check_parameters
from clmfort.data.inputs import checked_names
from clmfort.errors import CLMError
from clmfort.fitting.options import Options
from clmfort.fitting.system import Method, SystemDesign, fit_equations
from clmfort.fitting.system_results import FittedSystem, SystemFit
from clmfort.formula.system import SystemReader
from clmfort.solve.system import System
from clmfort.tables.rows import read_table
from clmfort.tables.sources import Source


def fit_table_system(formulas: Any, source: Source, options: Options, method: Method) -> SystemFit:
    options.refuse("a system")
    method, reader = method.checked(), SystemReader(_checked(formulas))
    rows = read_table(reader, source, options)[0].detached()
    joint = rows.design
    designs = {
        name: replace(
            joint,
            layout=reader.layouts[name],
            formula=str(formula),
            recipe=replace(joint.recipe, formula=formula),
        )
        for name, formula in reader.formulas.items()
    }
    names = [f"{name}.{column}" for name, each in designs.items() for column in each.layout.names]
    check_parameters(len(names))
    places = {name: j for j, name in enumerate(joint.layout.names)}
    system = System(
        rows.sums()[0],
        tuple(np.array([places[name] for name in d.layout.names]) for d in designs.values()),
        np.array([places[formula.response.text] for formula in reader.formulas.values()]),
        checked_names(names, len(names)),
        options.rank_tol,
    )
    design = SystemDesign(system, designs)
    outcome = fit_equations(design, rows, options, method)
    return SystemFit(outcome.model, FittedSystem(outcome, design, rows))


def _checked(formulas: Any) -> dict[str, str]:
    if not isinstance(formulas, Mapping) or not formulas:
        raise CLMError(
            "the equations must be a dict from a name to a formula, such as"
            " {'demand': 'q ~ price', 'supply': 'q ~ cost'}"
        )
    for name, text in formulas.items():
        if not isinstance(name, str) or not name.strip() or not isinstance(text, str):
            raise CLMError(f"an equation needs text for its name and its formula, not {name!r:.80}")
    return dict(formulas)
