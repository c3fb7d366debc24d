"""The ratios that the project holds itself to, from the figures of one benchmark run."""

from collections.abc import Callable, Iterator
from typing import Any

Run = dict[str, dict[str, Any]]  # by measure, then by label
Figure = Callable[[Run], float | None]  # None if the run left out one of its measures
FULL, LARGE, HUGE = "alone:80x40x40", "alone:126x63x63", "alone:256x128x128"
_STEP = "step_microseconds_per_cell"


def _figure(measure: str, label: str, key: str) -> Figure:
    return lambda run: run[measure][label][key] if measure in run else None


def _over(above: Figure, below: Figure) -> Figure:
    def ratio(run: Run) -> float | None:
        top, bottom = above(run), below(run)
        return None if top is None or bottom is None else top / bottom

    return ratio


def _between(measure: str, labels: tuple[str, str], key: str) -> Figure:
    return _over(*(_figure(measure, label, key) for label in labels))


def _cut_over(measure: str, other: str) -> Figure:
    return _over(*(_figure(measure, "cut compliance", label) for label in ("ours", other)))


def _kib_per_cell(run: Run) -> float | None:
    """Between two sizes, which leaves out the fixed part."""
    if FULL not in run or HUGE not in run:
        return None
    small, large = run[FULL]["ours"], run[HUGE]["ours"]
    return 2**20 * (large["gib"] - small["gib"]) / (large["cells"] - small["cells"])


def _first_rank_over_others(run: Run) -> float | None:
    peaks = _figure(f"{LARGE}@8", "ours", "each_gib")(run)
    return peaks and peaks[0] / min(peaks[1:])


def _targets() -> Iterator[tuple[str, Figure, str]]:
    boxes = dict.fromkeys(["80x40x40", "beam", "tower"], "1/5")
    for subject, most in (
        boxes | dict.fromkeys(["240x120", "cantilever-3d+sand", "ge"], "1/2")
    ).items():
        measure = f"against_release:{subject}"
        time = _between(measure, ("ours", "release"), "process_seconds")
        yield f"time over the release's, {subject}", time, f"at most {most}"
        if subject != "ge":
            yield "  cut compliance over its", _cut_over(measure, "release"), "at most 1.005"
    step = _between("against_release:80x40x40", ("ours", "release"), _STEP)
    yield "a step over the release's, 80x40x40", step, "at most 1/10"
    for mesh, most in (("240x120", "1"), ("40x20x20", "1/2"), ("80x40x40", "1/3")):
        time = _between(measure := f"against_peer:{mesh}", ("ours", "mma"), "process_seconds")
        yield f"time over MMA's, {mesh}", time, f"at most {most}"
        yield "  cut compliance over its", _cut_over(measure, "mma"), "at most 1.01"
    for measure in (FULL, LARGE):
        times = (_figure(m, "ours", "process_seconds") for m in (f"{measure}@1", measure))
        yield f"two ranks' speed over one's, {measure}", _over(*times), "at least 1.7"
    steps = (_figure(measure, "ours", _STEP) for measure in (HUGE, FULL))
    yield "growth of a step per cell to 256x128x128", _over(*steps), "at most 1.3"
    yield "GiB, 256x128x128", _figure(HUGE, "ours", "gib"), "at most 12"
    yield "GiB, its export", _figure(HUGE, "export", "gib"), "at most 12"
    yield "KiB for each further cell", _kib_per_cell, "at most 2.5"
    yield "rank 0's memory over the others', on 8", _first_rank_over_others, "at most 1.5"
    newton = _figure("alone:cantilever@1", "ours", "newton_iterations")
    yield "SAND's Newton iterations in 2D", newton, "at most 500"
    costs = (_figure("assembly:40x20x20", "microseconds", key) for key in ("condensed", "plain"))
    yield "assembly over plain Q1", _over(*costs), "at most 1.5"
    compiling = _figure("compilation:32x16x16", "ours", "seconds")
    yield "seconds of compilation", compiling, "at most 30"


def against_targets(run: Run) -> Iterator[str]:
    """A line for each target that this run has measured."""
    for name, figure, target in _targets():
        if (value := figure(run)) is not None:
            yield f"{name:<52}{value:>9.3f}  {target}"
