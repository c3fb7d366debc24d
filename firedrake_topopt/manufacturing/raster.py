"""A grid of points over the body, along a rule's directions. Each rank has some of its layers."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import product

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy.ndimage import correlate

_SNAP = 1e-4  # of a step


class Operator:
    """Each of this rank's rows is a weighted sum of points anywhere in a raster."""

    def __init__(self, raster: "Raster", columns: np.ndarray, weights: np.ndarray) -> None:
        used, self._shape = weights != 0, raster.own_shape
        starts = np.append(0, np.cumsum(used.sum(axis=1))).astype(PETSc.IntType)
        sizes = (len(columns), None), (int(np.prod(self._shape)), None)
        entries = starts, columns[used].astype(PETSc.IntType), weights[used].astype(float)
        self._matrix = PETSc.Mat().createAIJ(sizes, csr=entries, comm=raster.comm)
        self._points, self._rows = self._matrix.createVecs()

    def __call__(self, values: np.ndarray) -> np.ndarray:
        self._points.array[:] = values.ravel()
        self._matrix.mult(self._points, self._rows)
        return self._rows.array.copy()

    def transposed(self, rows: np.ndarray) -> np.ndarray:
        self._rows.array[:] = rows.ravel()
        self._matrix.multTranspose(self._rows, self._points)
        return self._points.array.reshape(self._shape).copy()


class Raster:
    """Its arrays are indexed [own layer, ...], along the rows of `axes`."""

    def __init__(
        self, comm: MPI.Comm, axes: np.ndarray, bounds: np.ndarray, spacing: np.ndarray
    ) -> None:
        """`bounds` and `spacing` are along those axes too."""
        self.comm, self.axes, self.origin, self.spacing = comm, axes, bounds[0], spacing
        self.shape = np.ceil(np.ptp(bounds, axis=0) / spacing - _SNAP).astype(int) + 1
        self.first, last = (self.shape[0] * (comm.rank + k) // comm.size for k in (0, 1))
        self.own_shape = (last - self.first, *self.shape[1:])
        self._halos: dict[int, Operator] = {}

    def placed(self, positions: np.ndarray) -> np.ndarray:
        """In space, from indices in the whole raster."""
        return (self.origin + positions * self.spacing) @ self.axes

    def interpolation(self, points: np.ndarray, widths: np.ndarray | float = 1.0) -> Operator:
        """By tents that reach so many steps."""
        places = (points @ self.axes.T - self.origin) / self.spacing
        places = np.where(abs(places - np.rint(places)) < _SNAP, np.rint(places), places)
        reach = np.broadcast_to(np.ceil(widths).astype(int), self.shape.shape)
        exact = (places == np.rint(places)).all(axis=0) & (reach == 1)
        taps = list(product(*(range(1 - r, 1 + r - e) for r, e in zip(reach, exact, strict=True))))
        positions = np.floor(places).astype(int)[:, None] + np.array(taps)
        weights = (1 - abs(positions - places[:, None]) / widths).clip(0).prod(axis=2)
        weights *= ((positions >= 0) & (positions < self.shape)).all(axis=2)
        return Operator(self, self.numbers(np.moveaxis(positions, 2, 0)), weights)

    def numbers(self, positions: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
        return np.ravel_multi_index(tuple(positions), self.shape, mode="clip")

    def padded(self, values: np.ndarray, layers: int) -> np.ndarray:
        """With so many layers more at each end, of other ranks' or else of zeros."""
        if self.comm.size == 1:
            return np.pad(values, [(layers, layers), *[(0, 0)] * (values.ndim - 1)])
        if layers not in self._halos:
            area, last = int(self.shape[1:].prod()), self.first + self.own_shape[0]
            wanted = np.r_[self.first - layers : self.first, last : last + layers]
            columns = (area * wanted[:, None] + np.arange(area)).reshape(-1, 1)
            self._halos[layers] = Operator(
                self, columns, (columns >= 0) & (columns < self.shape.prod())
            )
        before, after = self._halos[layers](values).reshape(2, layers, *self.shape[1:])
        return np.concatenate([before, values, after])

    def convolved(self, values: np.ndarray, kernel: np.ndarray) -> np.ndarray:
        """By a symmetric kernel, so this is its own transpose."""
        layers = len(kernel) // 2
        # SciPy skips weights below the round-off of 1, and these span more than that.
        whole = (
            correlate(self.padded(1.0 * values, layers), 1e100 * kernel, mode="constant") / 1e100
        )
        return whole[layers : len(whole) - layers]

    @contextmanager
    def relay(self, start: np.ndarray, backwards: bool = False) -> Iterator[np.ndarray]:
        """The ranks take turns. Each changes a layer in place, and hands it on to the next."""
        comm, step, layer = self.comm, -1 if backwards else 1, np.array(start, dtype=float)
        if 0 <= comm.rank - step < comm.size:
            comm.Recv(layer, comm.rank - step)
        yield layer
        if 0 <= comm.rank + step < comm.size:
            comm.Send(layer, comm.rank + step)

    def accumulated(self, values: np.ndarray, by: np.ufunc, backwards: bool = False) -> np.ndarray:
        """Running sums or maxima through the layers, from 0."""
        order = slice(None, None, -1 if backwards else 1)
        with self.relay(np.zeros(self.shape[1:]), backwards) as layer:
            running = by.accumulate(np.concatenate([layer[None], values[order]]))
            layer[:] = running[-1]
        return running[1:][order]

    def reduced(self, values: np.ndarray, by: np.ufunc, axis: int) -> np.ndarray:
        """The sum or the maximum along a whole axis, at each point."""
        found = by.reduce(1.0 * values, axis, keepdims=True, initial=0.0)
        if axis == 0:
            self.comm.Allreduce(MPI.IN_PLACE, found, MPI.SUM if by is np.add else MPI.MAX)
        return np.broadcast_to(found, values.shape)
