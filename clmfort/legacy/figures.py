"""What an archive may name: MAIN's figures, and what the papers derive from them."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from clmfort._arrays import Array
from clmfort.legacy.archive import Archive
from clmfort.legacy.compare import Check, compare
from clmfort.legacy.deck import Deck
from clmfort.legacy.run import Run, run_problem
from clmfort.legacy.values import regr4
from clmfort.linalg import pinv, svd


def check_deck(deck: Deck, archive: Archive) -> list[Check]:
    """Run `deck` and hold it against `archive`."""
    run = run_problem(deck.problem())
    figures = run.figures() | {"y": deck.y, "x": deck.x}
    with np.errstate(all="ignore"):  # what is divided by a variance of zero is NaN, and differs
        derived = _OF_THE_FIT | (_OF_G if run.ig else {})
        wanted = {figure.name for figure in archive.figures} & derived.keys()
        figures |= {name: derived[name](figures) for name in wanted}
        return compare(archive, figures, dict(_natural_sizes(run)))


_Figures = Mapping[str, Any]


def _f_of_each_row(v: _Figures) -> list[float]:
    departures, variances = v["gb"] - v["gb0"], np.diag(v["gcg"])
    return [regr4([d], [[s]], v["idf"]).f for d, s in zip(departures, variances, strict=True)]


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


def _rank(projector: Array) -> int:
    return round(float(np.trace(projector)))


_OF_THE_FIT: dict[str, Callable[[_Figures], Any]] = {
    "se": lambda v: np.sqrt(np.diag(v["c"])),
    "sse": lambda v: v["var"] * v["idf"],
    "yhat": lambda v: v["x"] @ v["b"],
    "ehat": lambda v: v["y"] - v["x"] @ v["b"],
    "c_unscaled": lambda v: v["c"] / v["var"],
    "c_xt": lambda v: v["c"] @ v["x"].T / v["var"],
    "wpw": _reduced,
    "rr_plus": lambda v: pinv(v["rr"]) if v["iq"] else None,
    "rank_rr": lambda v: _rank(v["p1"]),
    "rank_w": lambda v: _rank(v["p2"]),
    "rank_v": lambda v: _rank(v["p1"] + v["p2"]),
}
_OF_G: dict[str, Callable[[_Figures], Any]] = {
    "se_gb": lambda v: np.sqrt(np.diag(v["gcg"])),
    "gcg_unscaled": lambda v: v["gcg"] / v["var"],
    "f_rows": _f_of_each_row,
    "t": _whitening,
}


def _natural_sizes(run: Run) -> Iterator[tuple[str, Any]]:
    """The size that each element would have but for cancellation, in its own units."""
    lengths = np.sqrt(np.diag(run.xpx))
    fit_size = max(np.sqrt(run.ypy), np.abs(run.b * lengths).max())
    lengths = np.where(lengths > 0, lengths, lengths.max() or 1.0)
    b = np.maximum(fit_size / lengths, np.abs(run.b))
    # SSE is a difference of sums of squares, so a smaller part of them is still more than noise.
    var = fit_size**2 / max(run.idf, 1) / 100
    se = np.sqrt(np.fmax(np.diag(run.c) * lengths**2, var).max()) / lengths
    yield "xpy", lengths * np.sqrt(run.ypy)
    yield "xpx", np.outer(lengths, lengths)
    yield from (("b", b), ("var", var), ("c", np.outer(se, se)))
    p4 = max(1.0, np.abs(run.p4).max())
    yield from (("p1", 1.0), ("p2", 1.0), ("p3", 1.0), ("p4", p4))
    if run.ig:
        g = np.abs(run.g)
        rows = np.broadcast_to(g.max(axis=1, keepdims=True), g.shape)
        yield from (("gb", g @ b), ("gcg", np.outer(g @ se, g @ se)))
        yield from (("gp1", rows), ("gp2", rows), ("gp3", rows), ("gp4", rows * p4))
