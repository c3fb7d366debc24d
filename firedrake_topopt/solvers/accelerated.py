import numpy as np
from scipy.optimize import brentq
from scipy.special import wrightomega

from ..errors import SolverError
from .backward_euler import E
from .bounds import restore_volume, unresolved_force
from .linear import diagonal_of
from .strategy import Snapshot, Step, Strategy


class Accelerated(Strategy):
    def __init__(self, setup):
        super().__init__(setup)
        self.lap = diagonal_of(self.model.laplacian)

    def start(self):
        m = self.model
        self.n = 0; self.k = 0
        self.N = int(E("N", 30))
        self.ease()
        m.condensation.refresh()
        self.mech = self.equilibrium.solve(1e-3)
        self.x = m.phi
        self.energy = self.mech.value + m.phase_energy()
        self.caution = 1.0
        self.res = m.smooth_phase_residual()

    def ease(self):
        m = self.model
        s = min(self.n / self.N, 1) if self.N else 1
        if not hasattr(self, "kphi"): self.kphi = float(m.costs.perimeter_cost); self.tau = m.viscosity
        self.e = (1 - s ** E("POW", 1)) * E("E0", 1)
        m.easing.assign(self.e)
        m.costs.perimeter_cost.assign(self.kphi * (1 - E("KP", 0) * (1 - s ** E("KPOW", 1))))

    def step(self):
        m = self.model
        y = m.phi
        e = self.e
        lam0 = m.multiplier
        r = self.res + self.mech.by_phase
        a = (-self.mech.by_phase).clip(0) + 1e-300
        p = ((1 - e) * 10 + e * 2 / (y.clip(0) + E("OFF", 0.1))) * E("P", 1) * self.caution
        tau = m.viscosity
        D = self.caution * (m.masses * (self.tau / E("DT", 1) + float(m.costs.volume_cost) + tau * (2 - 12 * y * (1 - y)).clip(0) * E("DW", 1)) + tau * float(m.costs.interface_width) ** 2 * self.lap)
        kb = m.bound_stiffness

        def root(c, D, a, p):
            return wrightomega(np.log(a * p / D) + p * c / D) / p - c / D

        def update(dl):
            c = r + a + dl * m.masses
            z = y + root(c, D, a, p)
            b = z.clip(0, 1)
            z = np.where(z != b, y + root(c + kb * (y - b), D + kb, a, p), z)
            return np.where(m.movable, z, y)

        dl = 0
        if m.holds_volume:
            f = lambda d: m.volume_excess(update(d))
            w = self.tau
            while f(w) > 0 or f(-w) < 0: w *= 4
            dl = brentq(f, -w, w, xtol=1e-13 * w)
        x = update(dl)
        m.costs.multiplier.assign(lam0 + dl)
        beta = min(self.k / (self.k + E("B0", 3)), E("BM", 1) if not e else E("BE", 0.5))
        inside = (x > 0) & (x < 1)
        new = np.where(inside, (x + beta * (x - self.x)).clip(0, 1), x)
        if m.holds_volume: new = restore_volume(m, new)
        self.n += 1
        self.ease()
        m.set_phase(new)
        self.mech = self.equilibrium.solve(E("RED", 0.03))
        energy = self.mech.value + m.phase_energy()
        self.k += 1
        if energy > self.energy and not e: self.k = 0
        self.energy = energy
        self.x = x
        self.res = m.smooth_phase_residual()
        force = unresolved_force(m, new, self.res + self.mech.by_phase, 100 * m.viscosity * m.masses)
        return Step(self.equivalent_duration(new - y, force), energy, not e)
