"""One line of the benchmark: opbayes and a peer, timed in the same run."""

import time
from collections.abc import Callable
from dataclasses import dataclass

HEADER = "| Work | Peer | opbayes | Peer's time | Ratio | Target | Notes |\n|---|---|--:|--:|--:|--:|---|"


@dataclass(frozen=True)
class Row:
    """Times are in seconds. The target is met where theirs / ours reaches it."""

    work: str
    peer: str
    ours: float
    theirs: float
    target: float
    note: str = ""

    def __str__(self) -> str:
        ratio = self.theirs / self.ours
        target = f"{round(self.target, 2):,g}×" + ("" if ratio >= self.target else ", **missed**")
        shown = f"{ratio:,.0f}×" if ratio >= 100 else f"{ratio:.3g}×"
        cells = (self.work, self.peer, _time(self.ours), _time(self.theirs), shown, target, self.note)
        return f"| {' | '.join(cells)} |"


def _time(seconds: float) -> str:
    return (
        f"{seconds:.3g} s"
        if seconds >= 1
        else f"{1e3 * seconds:.3g} ms"
        if seconds >= 1e-3
        else f"{1e6 * seconds:.3g} µs"
    )


def timed(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def best_time(work: Callable[[], object], repeats: int = 3) -> float:
    return min(timed(work) for _ in range(repeats))


def best_times(ours: Callable[[], object], theirs: Callable[[], object], repeats: int) -> tuple[float, float]:
    """Timed in turns, so that a slow spell of the machine falls on both."""
    pairs = [(timed(ours), timed(theirs)) for _ in range(repeats)]
    return min(pair[0] for pair in pairs), min(pair[1] for pair in pairs)


def require(right: object, what: str) -> None:
    """A time counts only if the answer was right."""
    if not right:
        raise RuntimeError(f"wrong answer in the benchmark: {what}")
