"""What an archive may name: MAIN's figures, and what the papers derive from them."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from clmfort._arrays import Array
from clmfort.legacy.archive import Archive
from clmfort.legacy.as_1972 import Method
from clmfort.legacy.compare import Check, compare
from clmfort.legacy.deck import Deck
from clmfort.legacy.discrepancies import natural_sizes, rank_of
from clmfort.legacy.run import run_problem
from clmfort.legacy.section5 import aplus
from clmfort.legacy.values import regr4_and_cautions
from clmfort.linalg import pinv, svd


def check_deck(deck: Deck, archive: Archive, method: Method = "default") -> list[Check]:
    """Run `deck` and hold it against `archive`."""
    run = run_problem(deck.problem(), method)
    figures: dict[str, Any] = {"y": deck.y, "x": deck.x, "as_in_1972": method == "1972"}
    figures |= run.figures()
    with np.errstate(all="ignore"):  # what is divided by a variance of zero is NaN, and differs
        derived = _OF_THE_FIT | (_OF_G if run.ig else {})
        wanted = {figure.name for figure in archive.figures} & derived.keys()
        figures |= {name: derived[name](figures) for name in wanted}
        return compare(archive, figures, dict(natural_sizes(figures)))


_Figures = Mapping[str, Any]


def _f_of_each_row(v: _Figures) -> list[float]:
    departures, variances = v["gb"] - v["gb0"], np.diag(v["gcg"])
    return [
        regr4_and_cautions([d], [[s]], v["idf"], v["as_in_1972"])[0].f
        for d, s in zip(departures, variances, strict=True)
    ]


def _whitening(v: _Figures) -> Array:
    """T = DU' of Gerig and Gallant (1972, section 5), which makes the estimates GB independent."""
    sigma = v["gcg"] / v["var"]
    if not np.isfinite(sigma).all():
        return np.full(sigma.shape, np.nan)
    u, s, _ = svd(sigma)
    return np.asarray(u.T / np.sqrt(s)[:, None])


def _reduced(v: _Figures) -> Array:
    free = np.eye(v["ip"]) - v["p1"]
    return np.asarray(free @ v["xpx"] @ free)


def _rr_plus(v: _Figures) -> Array | None:
    if not v["iq"]:
        return None
    return aplus(v["rr"])[0] if v["as_in_1972"] else pinv(v["rr"])


_OF_THE_FIT: dict[str, Callable[[_Figures], Any]] = {
    "se": lambda v: np.sqrt(np.diag(v["c"])),
    "sse": lambda v: v["var"] * v["idf"],
    "yhat": lambda v: v["x"] @ v["b"],
    "ehat": lambda v: v["y"] - v["x"] @ v["b"],
    "c_unscaled": lambda v: v["c"] / v["var"],
    "c_xt": lambda v: v["c"] @ v["x"].T / v["var"],
    "wpw": _reduced,
    "rr_plus": _rr_plus,
    "rank_rr": lambda v: rank_of(v["p1"]),
    "rank_w": lambda v: rank_of(v["p2"]),
    "rank_v": lambda v: rank_of(v["p1"] + v["p2"]),
}
_OF_G: dict[str, Callable[[_Figures], Any]] = {
    "se_gb": lambda v: np.sqrt(np.diag(v["gcg"])),
    "gcg_unscaled": lambda v: v["gcg"] / v["var"],
    "f_rows": _f_of_each_row,
    "t": _whitening,
}
