"""Timing two programs against each other on a noisy machine."""

from collections.abc import Callable
from time import perf_counter


def best_times(*work: Callable[[], object], rounds: int = 7, least: float = 0.02) -> list[float]:
    """Seconds a call of each, the best of alternating rounds of at least `least` seconds."""
    best = [float("inf")] * len(work)
    for _ in range(rounds):
        for i, call in enumerate(work):
            calls, start = 0, perf_counter()
            while (elapsed := perf_counter() - start) < least or not calls:
                call()
                calls += 1
            best[i] = min(best[i], elapsed / calls)
    return best


def report(work: str, ratio: float, target: float, *, at_most: bool = False) -> None:
    """Print one ratio beside its target."""
    met = ratio <= target if at_most else ratio >= target
    goal = f"{'at most' if at_most else 'at least'} {target:g}"
    print(f"{work:<72}{ratio:9.2f}   {goal:<14}{'' if met else 'MISSED'}", flush=True)
