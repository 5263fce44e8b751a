"""What `fit` prints: a fit or one for each group, with the estimates and tests asked of it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from clmfort._json import print_json
from clmfort.cli._analyses import Asked, Places
from clmfort.cli._groups import brief_json, brief_text, key_words, warn_of_rows_in_no_group
from clmfort.equations.reading import Kind, check_wording
from clmfort.errors import CLMError, NotEstimableError
from clmfort.fitting.group_results import GroupFits, as_json, groups_of
from clmfort.fitting.results import Fit, model_of
from clmfort.formula.design import LayoutDesign
from clmfort.inference.estimates import Estimate, Functions
from clmfort.inference.ftests import FTest
from clmfort.inference.order_tests import FBarTest, OrderTest
from clmfort.report.columns import as_table
from clmfort.report.text import Lines, Summary, joined, visible

Test = FTest | FBarTest | OrderTest


@dataclass
class Report:
    functions: list[str]
    hypotheses: list[str]
    alpha: float
    as_json: bool
    full: bool  # each group gets the whole report
    asked: Asked = field(default_factory=Asked)
    style: str | None = None
    _mistakes: dict[str, None] = field(default_factory=dict)

    def check(self, design: LayoutDesign) -> None:
        """Refuse functions and hypotheses that cannot be read."""
        self.asked.check(design)
        asked: list[tuple[str, Kind, list[str]]] = [
            ("--estimate", "function", self.functions),
            ("--test", "hypothesis", self.hypotheses),
        ]
        for flag, kind, texts in asked:
            try:
                check_wording(texts, design.layout.names, design, kind)
            except CLMError as error:
                raise CLMError(f"in {flag}, {error}") from None

    def print(self, result: Fit | GroupFits) -> list[str]:
        """Print all that can be had, and return the reasons for what cannot."""
        if isinstance(result, GroupFits):
            warn_of_rows_in_no_group(groups_of(result)[0])
            if not result:
                self._mistakes["no group could be fitted"] = None
        if self.as_json:
            print_json(self._json(result))
        elif isinstance(result, Fit):
            print(self._styled(self._text(result)))
        elif not self.full:
            print(self._styled(brief_text(*groups_of(result), self.alpha)))
        else:
            for number, text in enumerate(self._groups_text(result)):
                print(f"\n\n{text}" if number else text)
        return [*self._mistakes, *self.asked.mistakes]

    def _styled(self, summary: Summary) -> str:
        if self.style == "markdown":
            return summary.as_markdown()
        return summary.as_latex() if self.style == "latex" else summary

    def _estimate(self, fit: Fit) -> Functions | CLMError:
        model = model_of(fit)
        try:
            return Functions(model, model.read(self.functions, "function"))
        except CLMError as error:
            self._mistakes[f"in --estimate, {error}"] = None
            return error

    def _tests(self, fit: Fit) -> Iterator[tuple[str, Test | CLMError]]:
        for hypothesis in self.hypotheses:
            try:
                rows = model_of(fit).read(hypothesis, "hypothesis", inequalities=True)
                yield hypothesis, fit.test_order(rows) if rows.has_inequalities else fit.test(rows)
            except CLMError as error:
                self._mistakes[f"in --test, {error}"] = None
                yield hypothesis, error

    def _text(self, fit: Fit, places: Places = None) -> Summary:
        parts = [fit.summary(self.alpha)]
        if self.functions and isinstance(found := self._estimate(fit), Functions):
            table = as_table(Estimate(found).names, found.table.columns(self.alpha), "function")
            parts.append(Summary.of([table]))
        if self.hypotheses:
            lines = (
                f"Test of {hypothesis.strip()}: {test}."
                if isinstance(test, Test)
                else f"No test of {hypothesis.strip()}: {str(test).splitlines()[0]}."
                for hypothesis, test in self._tests(fit)
            )
            parts.append(Summary.of([Lines(lines)]))
        return joined([*parts, *self.asked.summaries(fit, self.alpha, places)])

    def _groups_text(self, fits: GroupFits) -> Iterator[str]:
        groups = groups_of(fits)[0]
        for g, key in enumerate(groups.keys):
            title = visible(", ".join(map("{} = {}".format, groups.by, key_words(key))))
            error = fits.errors.get(key)
            failure = Summary.of([Lines(f"Not fitted: {error}".splitlines())])
            body = failure if error else self._text(groups.fit(g), groups.members[g])
            if self.style in (None, "text"):
                yield f"{title}\n{'=' * len(title)}\n{body}"
            else:
                yield self._styled(joined([Summary.of([title]), body]))

    def _json(self, result: Fit | GroupFits) -> dict[str, Any]:
        if isinstance(result, Fit):
            figures = self._figures(result)
        elif self.full:
            groups = groups_of(result)[0]
            figures = as_json(
                groups, result.errors, lambda g: self._figures(groups.fit(g), groups.members[g])
            )
        else:
            figures = brief_json(*groups_of(result), self.alpha)
        return {"formula": getattr(_design(result), "formula", None), "alpha": self.alpha} | figures

    def _figures(self, fit: Fit, places: Places = None) -> dict[str, Any]:
        constraints = None
        if fit.constraints or fit.inequalities:
            try:
                constraints = self._plain(fit.test_constraints())
            except NotEstimableError as error:
                constraints = self._plain(error)
        return self._plain(fit) | {
            "estimate": self._plain(self._estimate(fit)) if self.functions else None,
            "test": [{"hypothesis": text} | self._plain(test) for text, test in self._tests(fit)],
            "test_constraints": constraints,
            **self.asked.figures(fit, self.alpha, places),
        }

    def _plain(self, result: Fit | Functions | Test | CLMError) -> dict[str, Any]:
        if isinstance(result, CLMError):
            return {"error": str(result)}
        if isinstance(result, Test):
            return result.to_dict()
        public = result if isinstance(result, Fit) else Estimate(result)
        return public.to_dict() | {"conf_int": public.conf_int(self.alpha)}


def _design(result: Fit | GroupFits) -> Any:
    """The `LayoutDesign`, or None for cross-products that were saved without a formula."""
    return (model_of(result).problem if isinstance(result, Fit) else groups_of(result)[0]).design
