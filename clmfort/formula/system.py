"""The formulas of a system as one formula, so that their rows are read together and only once."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from clmfort.errors import CLMError
from clmfort.formula.column_layout import Block, Layout, Variable
from clmfort.formula.levels import Survey, lay_out
from clmfort.formula.parsing import Formula, parse_formula


@dataclass(eq=False)
class SystemReader:
    """Stands in for `parse_formula` and `lay_out`, and keeps what they give for each equation."""

    texts: Mapping[str, str]
    formulas: dict[str, Formula] = field(default_factory=dict)
    layouts: dict[str, Layout] = field(default_factory=dict)

    def parse(self, columns: Sequence[str], reserved: Collection[str]) -> Formula:
        """One formula with a term for each distinct variable, the responses among them."""
        formulas = self._parsed(columns, reserved)
        if any("." in text for text in self.texts.values()):  # a dot leaves out every response
            taken = {name for each in formulas.values() for name in each.response.root.columns}
            formulas = self._parsed(columns, {*reserved, *taken})
        distinct = {v.text: v for formula in formulas.values() for v in formula.expressions}
        for name, formula in formulas.items():
            for each in formula.expressions:
                if each.root.columns != distinct[each.text].root.columns:
                    raise CLMError(
                        f"{each.text} is both a column and an expression: rename the column"
                    )
            shared = tuple(distinct[each.text] for each in formula.variables)
            self.formulas[name] = replace(formula, variables=shared)
        variables = tuple(distinct.values())
        return Formula(variables[0], variables, tuple((i,) for i in range(len(variables))))

    def _parsed(self, columns: Sequence[str], reserved: Collection[str]) -> dict[str, Formula]:
        formulas = {}
        for name, text in self.texts.items():
            try:
                formulas[name] = parse_formula(text, columns, reserved)
            except CLMError as error:
                raise type(error)(f"in the equation {name}, {error}") from None
            if formulas[name].absorbed:
                raise CLMError(f"a system cannot absorb the effects after '|' in {name}: add terms")
        return formulas

    def lay_out(self, joint: Formula, found: Survey, *coding: Any) -> Layout:
        """The distinct columns of all the equations, each coded as it would be alone."""
        places = {each.text: i for i, each in enumerate(joint.variables)}
        variables: dict[int, Variable] = {}
        blocks: dict[tuple[tuple[int, ...], tuple[int, ...]], None] = {}
        for name, formula in self.formulas.items():
            own = [places[each.text] for each in formula.variables]
            seen = found.seen and [found.seen[i] for i in own]
            self.layouts[name] = layout = lay_out(formula, found._replace(seen=seen), *coding)
            variables |= zip(own, layout.variables, strict=True)
            for _, used, reduced in layout.blocks:
                blocks[tuple(own[i] for i in used), tuple(own[i] for i in reduced)] = None
            assert found.seen is not None
            response = found.seen[y := places[formula.response.text]]
            if response.levels is not None or response.labels is not None:
                raise CLMError(f"the response {response.name} must be one column of numbers")
            variables[y], blocks[(y,), ()] = Variable(response.name), None
        return Layout(
            tuple(variables[i] for i in range(len(places))),
            tuple(used for used, _ in blocks),
            tuple(Block(k, *block) for k, block in enumerate(blocks)),
        )
