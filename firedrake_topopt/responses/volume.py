"""The least material."""

import ufl

from ..formulations import Fields
from .response import Integral


class Volume(Integral):
    """The phase's own terms already charge for it, so the mechanics add nothing."""

    is_energy = True

    def integral(self, case: int, fields: Fields) -> ufl.Form:
        return ufl.Form([])
