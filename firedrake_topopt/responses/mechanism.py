"""The travel of a compliant mechanism's output."""

from typing import Any

import ufl

from ..formulations import Fields
from .response import Integral


class Mechanism(Integral):
    """Minus the port's displacement along its direction."""

    def integral(self, case: int, fields: Fields) -> ufl.Form:
        port = self.body.density(self.body.conditions.port)
        return -ufl.dot(port, fields.displacement) * self.body.spaces.nodal_dx

    def report(self, value: float) -> dict[str, Any]:
        travel = self.body.total(self.body.conditions.port * self.model.state.u[0])
        return {"port_displacement": travel}
