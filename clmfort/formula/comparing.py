"""Whether a coefficient means the same in two models that give it the same name."""

from collections.abc import Iterator

import numpy as np

from clmfort.formula.column_layout import Layout, Variable


def coding_differences(earlier: Layout, later: Layout) -> Iterator[str]:
    """How the later codes its factors otherwise, in words. Other terms may be added freely."""
    factors = {variable.name: variable for variable in _reduced(later)}
    for old in _reduced(earlier):
        if (new := factors.get(old.name)) and not _same_coding(old, new):
            how = (
                "another reference level" if old.contrasts is None else "contrasts of other levels"
            )
            yield f"{old.name} has {how}"
    before, numbers = _terms(earlier), {v.name for v in earlier.variables if not v.is_factor}
    for term, name in _terms(later).items():
        for whole in () if term in before else before:
            if term < whole and numbers.isdisjoint(whole - term):
                yield f"{before[whole]} includes the effect of {name}"


def _reduced(layout: Layout) -> list[Variable]:
    return [layout.variables[i] for i in sorted({i for b in layout.blocks for i in b.reduced})]


def _terms(layout: Layout) -> dict[frozenset[str], str]:
    return {
        frozenset(layout.variables[i].name for i in layout.terms[k]): layout.term_names[k]
        for k in sorted({block.term for block in layout.blocks})
    }


def _same_coding(old: Variable, new: Variable) -> bool:
    assert old.labels is not None
    assert new.labels is not None
    if old.contrasts is None or new.contrasts is None:
        return old.labels[old.base] == new.labels[new.base]
    return old.labels == new.labels and np.array_equal(old.contrasts, new.contrasts)
