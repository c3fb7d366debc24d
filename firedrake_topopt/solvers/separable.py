"""A convex stand-in for an objective and its limits, node by node, and its minimiser.

A response that falls as a node's phase rises does so like exp(−rate Δ), as compliance does with the
stress frozen; one that rises does so like exp(rate Δ). Given a price for each limit, every node
then has its best change in closed form, and the prices solve a dual problem of their own size.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from mpi4py import MPI
from scipy.optimize import minimize

from ..errors import SolverError

DEAREST = 1e3  # of a pressure
_STRICTNESS = 3.0  # of the merit, on a limit that is overstepped


class Local(NamedTuple):
    """A function near the present design. Its gradient is push − pull + linear."""

    value: float
    pull: np.ndarray
    push: np.ndarray
    linear: np.ndarray

    @classmethod
    def curved(cls, value: float, gradient: np.ndarray) -> Self:
        return cls(value, (-gradient).clip(0), gradient.clip(0), 0 * gradient)

    @classmethod
    def straight(cls, value: float, gradient: np.ndarray) -> Self:
        return cls(value, 0 * gradient, 0 * gradient, gradient)

    @property
    def gradient(self) -> np.ndarray:
        return self.push - self.pull + self.linear


class Reach(NamedTuple):
    """For each node: the rate of the exponentials, and the least and the greatest change."""

    rate: np.ndarray
    low: np.ndarray
    high: np.ndarray


class Move(NamedTuple):
    change: np.ndarray
    prices: np.ndarray  # of the limits, then of the equality
    pressure: float  # the highest price of a limit, over that at which it pulls as the goal does


def best_move(
    comm: MPI.Comm,
    reach: Reach,
    goal: Local,
    limits: Sequence[Local],
    equality: Local | None,
    pressure: float = DEAREST,
) -> Move:
    """The least goal at which each limit is at most 0, and a straight equality is 0.

    A limit's price may not leap from the last move's `pressure`. One that is out of a step's reach
    would otherwise put material wherever it helps in the least.
    """
    dearest = np.clip(1.3 * pressure, 2, DEAREST)
    functions = [goal, *limits, *filter(None, [equality])]
    values = np.array([0.0, *(function.value for function in functions[1:])])
    terms = np.array([function[1:] for function in functions]).swapaxes(0, 1)
    # Most nodes lie deep in the solid or the void, where a step cannot move them.
    active = (reach.low < reach.high) & terms.any(axis=(0, 1))
    pulls, pushes, linears = terms[:, :, active]
    rate, low, high = (part[active] for part in reach)
    sizes = comm.allreduce((pulls + pushes + abs(linears)).sum(axis=1))
    if not np.isfinite(sizes + values).all():
        raise SolverError("the objective or a constraint is not finite")
    sizes[sizes == 0] = 1
    least, most = (np.exp((rate * side).clip(-50, 50)) for side in (low, high))

    def growth(weights: np.ndarray) -> np.ndarray:
        """exp(rate Δ), the positive root of  push y² + linear y − pull."""
        pull, push, linear = weights @ pulls + 1e-100, weights @ pushes + 1e-100, weights @ linears
        root = np.sqrt(linear**2 + 4 * pull * push) + abs(linear)
        return np.where(linear > 0, 2 * pull / root, root / (2 * push)).clip(least, most)

    def dual(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        weights = np.append(1, scaled) / sizes
        y = growth(weights)
        changes = pulls @ ((1 / y - 1) / rate) + pushes @ ((y - 1) / rate)
        reached = values + comm.allreduce(changes + linears @ (np.log(y) / rate))
        return -weights @ reached, -(reached / sizes)[1:]

    bounds = [(0, dearest)] * len(limits) + [(-DEAREST, DEAREST)] * bool(equality)
    scaled = np.full(len(bounds), 1 / max(len(bounds), 1))
    if bounds:
        options = {"ftol": 0, "gtol": 1e-8, "maxfun": 200}
        scaled = minimize(dual, scaled, jac=True, bounds=bounds, options=options).x
    weights, change = np.append(1, scaled) / sizes, np.zeros(len(active))
    change[active] = np.log(growth(weights)) / rate
    return Move(change, weights[1:] * sizes[0], scaled[: len(limits)].max(initial=0))


def adapted(caution: np.ndarray, change: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """A factor on the rate: it grows at a node that swings to and fro, and else shrinks."""
    return caution * np.where(change * earlier < 0, 1.5, 0.85)


def merit_rise(
    goal: tuple[float, float], limits: Sequence[tuple[float, float]], prices: np.ndarray
) -> float:
    """Over a step, relative to the goal. Each pair is a value before and after it."""
    size = abs(goal[0]) or 1.0
    rise = (goal[1] - goal[0]) / size
    for pair, price in zip(limits, prices, strict=False):
        before, after = np.clip(pair, 0, None)
        rise += price / size * (pair[1] - pair[0]) + _STRICTNESS * (after**2 - before**2)
    return rise
