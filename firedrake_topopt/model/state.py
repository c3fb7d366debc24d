"""The unknowns: phase, displacements and the volume's multiplier."""

from typing import NamedTuple

import numpy as np
from firedrake import Function

from ..constants import number
from ..formulations import Costs
from .body import Body
from .shares import Shares


class Snapshot(NamedTuple):
    """The unknowns as arrays, or a change in them."""

    phi: np.ndarray
    u: np.ndarray
    multiplier: float


class State:
    """The two revisions count the changes, so that others know when their work is stale."""

    def __init__(self, body: Body, costs: Costs, holds_volume: bool, shares: Shares) -> None:
        self.shares = shares
        self.body, self.holds_volume, self._costs = body, holds_volume, costs
        self.phase = Function(body.spaces.phase, name="phase").assign(1)
        self.displacements = [Function(body.spaces.displacement) for _ in body.weights]
        self.phase_revision = self.displacement_revision = 0
        if body.conditions.is_driven:
            self.set_displacements(np.array([case.motion for case in body.conditions.cases]))

    @property
    def phi(self) -> np.ndarray:
        return self.phase.dat.data_ro.copy()

    def set_phase(self, values: np.ndarray | float) -> None:
        self.set_whole_phase(np.where(self.body.movable, values, self.body.conditions.kept))

    def set_whole_phase(self, values: np.ndarray) -> None:
        """Also in the kept regions."""
        self.phase.dat.data[:] = values
        self.outdate()

    def outdate(self) -> None:
        """Have all that follows from the phase worked out anew."""
        self.phase_revision += 1

    @property
    def u(self) -> np.ndarray:
        """Indexed [case, node, direction]."""
        return np.array([displacement.dat.data_ro for displacement in self.displacements])

    def set_displacements(self, values: np.ndarray) -> None:
        cases, free = self.body.conditions.cases, self.body.free
        for displacement, value, case in zip(self.displacements, values, cases, strict=True):
            displacement.dat.data[:] = (
                value if case.motion is None else np.where(free, value, case.motion)
            )
        self.displacement_revision += 1

    @property
    def multiplier(self) -> float:
        return number(self._costs.multiplier)

    @multiplier.setter
    def multiplier(self, value: float) -> None:
        self._costs.multiplier.assign(value)

    def snapshot(self) -> Snapshot:
        return Snapshot(self.phi, self.u, self.multiplier)

    def restore(self, snapshot: Snapshot) -> None:
        self.set_phase(snapshot.phi)
        self.set_displacements(snapshot.u)
        self.multiplier = snapshot.multiplier

    def volume_fraction(self) -> float:
        return self.body.total(self.body.masses * self.phase.dat.data_ro) / self.body.volume

    def volume_excess(self, phi: np.ndarray) -> float:
        """∫(φ − v̄), the constraint's residual."""
        body = self.body
        return body.total(body.masses * phi) - number(self._costs.volume_fraction) * body.volume

    def forces(self) -> list[np.ndarray]:
        """On the nodes, for each load case; not to be changed."""
        phi = self.phase.dat.data_ro
        phi = (self.shares.of(phi) if self.body.has_weight else phi)[:, None]
        return [
            force if weight is None else force + phi * weight for force, weight in self.body.forces
        ]

    def resultant(self) -> list[float]:
        """The sum of all loads on the whole thickness, without weights or scatter."""
        body = self.body
        cases = zip(body.conditions.cases, self.forces(), strict=True)
        forces = sum((force for case, force in cases if not case.is_scatter), 0.0 * body.free)
        return [body.thickness * body.total(component) for component in np.transpose(forces)]

    def works(self) -> list[float]:
        """Of each case's forces."""
        pairs = zip(self.forces(), self.displacements, strict=True)
        return [self.body.total(np.vdot(force, u.dat.data_ro)) for force, u in pairs]
