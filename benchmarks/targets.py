"""The ratios that the project holds itself to, from the figures of one benchmark run."""

from collections.abc import Callable, Iterator
from typing import Any

Run = dict[str, dict[str, Any]]  # by measure, then by label
Figure = Callable[[Run], float | None]  # None if the run left out one of its measures
SMALL, FULL, LARGE = "against_peer:40x20x20", "against_peer:80x40x40", "alone:126x63x63"
FLAT, SAND = "against_peer:240x120", "example:cantilever-3d+sand"


def _figure(measure: str, label: str, key: str) -> Figure:
    return lambda run: run[measure][label][key] if measure in run else None


def _over(above: Figure, below: Figure) -> Figure:
    def ratio(run: Run) -> float | None:
        top, bottom = above(run), below(run)
        return None if top is None or bottom is None else top / bottom

    return ratio


def _targets() -> Iterator[tuple[str, Figure, str]]:
    for measure, most in ((FLAT, "1"), (SMALL, "1/2"), (FULL, "1/3")):
        mesh = measure.partition(":")[2]
        times = (_figure(measure, label, "process_seconds") for label in ("ours", "mma"))
        yield f"time over MMA's, {mesh}", _over(*times), f"at most {most}"
        cuts = (_figure(measure, "cut compliance", label) for label in ("ours", "mma"))
        yield f"cut compliance over MMA's, {mesh}", _over(*cuts), "at most 1.01"
    times = (_figure(m, "ours", "process_seconds") for m in ("alone:80x40x40@1", FULL))
    yield "two ranks' speed over one's", _over(*times), "at least 1.6"
    for key in ("step_microseconds_per_cell", "kib_per_cell"):
        for smaller, larger in ((SMALL, FULL), (FULL, LARGE)):
            name = f"growth of {key} to {larger.partition(':')[2]}"
            sizes = (_figure(measure, "ours", key) for measure in (larger, smaller))
            yield name, _over(*sizes), "at most 1.3"
    yield "GiB, 80x40x40", _figure(FULL, "ours", "gib"), "at most 4"
    yield "GiB, 80x40x40 by SAND", _figure(SAND, "ours", "gib"), "at most 8"
    newton = _figure("example:cantilever", "ours", "newton_iterations")
    yield "SAND's Newton iterations in 2D", newton, "at most 500"
    costs = (_figure("assembly:40x20x20", "microseconds", key) for key in ("condensed", "plain"))
    yield "assembly over plain Q1", _over(*costs), "at most 1.5"
    compiling = _figure("compilation:20x10x10", "ours", "seconds")
    yield "seconds of compilation", compiling, "at most 60"


def against_targets(run: Run) -> Iterator[str]:
    """A line for each target that this run has measured."""
    for name, figure, target in _targets():
        if (value := figure(run)) is not None:
            yield f"{name:<52}{value:>9.3f}  {target}"
