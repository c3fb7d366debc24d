"""The mixed element against theory, and the tuned kernel against the UFL form."""

import firedrake as fd
import numpy as np
import pytest
from helpers import cantilever, distorted, write_mesh
from mpi4py import MPI
from scipy.spatial.transform import Rotation

import firedrake_topopt as topopt
from firedrake_topopt import formulations, materials
from firedrake_topopt.elements.generic import FormCondensation
from firedrake_topopt.elements.kernels import TunedCondensation
from firedrake_topopt.elements.spaces import Spaces
from firedrake_topopt.mesh.distributed import distribute
from firedrake_topopt.mesh.geometry import Geometry, box

KINDS = [((3, 2), False), ((3, 2), True), ((2, 2, 2), False), ((2, 2, 2), True)]


def law(phase):
    return materials.exponential(phase, 10, 1e-3)


class Body:
    """An unsupported body with the tuned condensation."""

    def __init__(self, geometry, patch_exact=False, elasticity=None):
        self.domain = distribute(geometry, MPI.COMM_SELF)
        self.spaces = Spaces(self.domain.mesh, patch_exact)
        self.points = self.domain.mesh.coordinates.dat.data_ro
        plane = "stress" if geometry.dimension == 2 else None
        self.elasticity = (
            materials.isotropic(1.0, 0.25, plane) if elasticity is None else elasticity
        )
        self.phase = fd.Function(self.spaces.phase).assign(1)
        self.free = fd.Function(self.spaces.displacement).assign(1)
        self.tuned = TunedCondensation(self.spaces, self.phase, law, self.elasticity, self.free)
        self.tuned.refresh()

    def stiffness(self):
        return self.tuned.stiffness()[:, :]

    def field(self, values):
        field = fd.Function(self.spaces.displacement)
        field.dat.data[:] = values.reshape(self.points.shape)
        return field

    def form(self, displacement, modes):
        spaces = self.spaces
        fields = formulations.Fields(
            self.phase, displacement, spaces.stress(modes), spaces.strain(modes), spaces.dx
        )
        return formulations.hu_washizu(fields, law, fd.Constant(self.elasticity))

    def patch_errors(self):
        """Of displacement and stress, when the boundary follows a uniform strain."""
        n = self.points.shape[1]
        gradient = np.array([[1.0, 0.2, 0.4], [0.7, -0.3, 0.1], [0.3, 0.6, 0.5]])[:n, :n]
        exact = (self.points @ gradient.T).ravel()
        inner = ((self.points > 0) & (self.points < self.points.max(axis=0))).all(axis=1).repeat(n)
        matrix, u = self.stiffness(), exact * ~inner
        u[inner] = np.linalg.solve(matrix[np.ix_(inner, inner)], -matrix[inner] @ u)
        stress = self.spaces.stress(self.tuned.recover(self.field(u)))
        pairs = materials.VOIGT[n]
        expected = self.elasticity @ [gradient[i, j] + (i != j) * gradient[j, i] for i, j in pairs]
        found = self.spaces.sample(*(stress[pair] for pair in pairs))
        return abs(u - exact).max(), abs(found - expected).max()


def macneal_harder(dimension):
    if dimension == 2:
        outer = box([0.24, 0.12], [1, 1])
        inner = [[0.04, 0.02], [0.18, 0.03], [0.16, 0.08], [0.08, 0.08]]
    else:
        outer = box([1, 1, 1], [1, 1, 1])
        inner = [
            [0.249, 0.342, 0.192],
            [0.826, 0.288, 0.288],
            [0.850, 0.649, 0.263],
            [0.273, 0.750, 0.230],
            [0.320, 0.186, 0.643],
            [0.677, 0.305, 0.683],
            [0.788, 0.693, 0.644],
            [0.165, 0.745, 0.702],
        ]
    count, faces = len(inner), np.array(outer.shape.facets)
    shell = np.hstack([faces, faces[:, ::-1] + count] if dimension == 2 else [faces + count, faces])
    points = np.vstack([outer.points[outer.cells[0]], inner])
    return Geometry(points, np.vstack([shell, np.arange(count) + count]))


@pytest.mark.parametrize(("dimension", "stresses", "strains"), [(2, 5, 7), (3, 18, 21)])
def test_modes_are_as_many_as_in_the_paper(dimension, stresses, strains):
    spaces = Body(box([1] * dimension, [1] * dimension)).spaces
    assert (len(spaces.stress_modes), len(spaces.strain_modes)) == (stresses, strains)


@pytest.mark.parametrize("dimension", [2, 3])
def test_patch_exact_element_passes_the_macneal_harder_patch_test(dimension):
    assert max(Body(macneal_harder(dimension), patch_exact=True).patch_errors()) < 1e-11


@pytest.mark.parametrize("cells", [(3, 3), (2, 2, 2)])
def test_simplices_pass_the_patch_test(cells):
    assert max(Body(distorted(cells, simplex=True)).patch_errors()) < 1e-11


@pytest.mark.parametrize("cells", [(3, 3), (2, 2, 2)])
def test_papers_element_meets_the_patch_test_as_cells_become_parallel(cells):
    errors = [Body(distorted(cells, amount=amount)).patch_errors()[1] for amount in (0.1, 0.01, 0)]
    assert errors[1] < 0.12 * errors[0]
    assert errors[2] < 1e-11


@pytest.mark.parametrize(("cells", "simplex"), KINDS)
def test_only_rigid_motions_cost_no_energy(cells, simplex):
    whole = distorted(cells, simplex=simplex)
    one = Geometry(whole.points[whole.cells[0]], np.arange(whole.cells.shape[1])[None])
    eigenvalues = np.linalg.eigvalsh(Body(one).stiffness())
    assert np.sum(abs(eigenvalues) < 1e-10) == {2: 3, 3: 6}[len(cells)]
    assert eigenvalues.min() > -1e-10


@pytest.mark.parametrize("cells", [(3, 2), (2, 2, 2)])
def test_stiffness_ignores_rotation_and_numbering(cells):
    geometry, n = distorted(cells), len(cells)
    turn = Rotation.from_rotvec([0.4 * (n - 2), 0.3 * (n - 2), 0.9]).as_matrix()[:n, :n]
    order = np.random.default_rng(1).permutation(len(geometry.points))
    restarted = geometry.cells[::-1, [1, 2, 3, 0, 5, 6, 7, 4][: 2**n]]
    other = Geometry(geometry.points[order] @ turn.T, np.argsort(order)[restarted])
    spectra = [np.linalg.eigvalsh(Body(each).stiffness()) for each in (geometry, other)]
    assert spectra[0] == pytest.approx(spectra[1], abs=1e-11)


def shaken_state(cells, simplex, patch_exact):
    """An anisotropic body of distorted cells, a displacement, and a source for its modes."""
    random = np.random.default_rng(2)
    root = random.normal(size=[len(materials.VOIGT[len(cells)])] * 2)
    body = Body(distorted(cells, simplex=simplex), patch_exact, root @ root.T + np.eye(len(root)))
    body.phase.dat.data[:] = random.uniform(0.5, 1, len(body.points))
    body.free.dat.data[:3] = 0
    u = body.field(random.normal(size=body.points.size) * body.free.dat.data_ro.ravel())
    source = fd.Cofunction(body.spaces.modes.dual())
    source.dat.data[:] = random.normal(size=source.dat.data.shape)
    return body, u, source


def assert_close(found, expected, tolerance):
    assert np.abs(found - expected).max() < tolerance * np.abs(expected).max()


@pytest.mark.parametrize(
    ("cells", "simplex", "patch_exact"),
    [
        ((3, 2), False, False),
        ((3, 2), False, True),
        ((3, 2), True, False),
        ((2, 2, 2), True, False),
        ((2, 2, 2), False, False),
    ],
)
def test_kernel_equals_the_ufl_form_on_distorted_cells(cells, simplex, patch_exact):
    body, u, source = shaken_state(cells, simplex, patch_exact)

    def everything(condensation):
        condensation.refresh()
        matrices = [condensation.stiffness(), *condensation.tangent(u)]
        modes, force = condensation.respond(u, source)
        recovered = condensation.recover(u).dat.data_ro
        return [
            *condensation.residual(u),
            *(m[:, :] for m in matrices),
            recovered,
            modes.dat.data_ro,
            force,
        ]

    generic = FormCondensation(body.spaces, body.phase, body.form, body.free)
    for tuned, defined in zip(everything(body.tuned), everything(generic), strict=True):
        assert_close(tuned, defined, 1e-10)


@pytest.mark.parametrize("patch_exact", [False, True])
def test_displacement_converges_at_second_order(patch_exact):
    """Against a cubic field with no body force, in plane stress, on smoothly distorted cells."""
    errors = []
    for n in (4, 8, 16):
        grid = box([1, 1], [n, n])
        bump = 0.08 * np.sin(np.pi * grid.points).prod(axis=1, keepdims=True)
        body = Body(Geometry(grid.points + bump * [1, -0.6], grid.cells), patch_exact)
        z = body.points @ [1, 1j]
        # Kolosov and Muskhelishvili's solution for the potential z³.
        field = (3 - 0.25) / (1 + 0.25) * z**3 - z * np.conj(3 * z**2)
        exact = np.column_stack([field.real, field.imag]).ravel()
        inner = (abs(body.points - 0.5) < 0.5 - 1e-9).all(axis=1).repeat(2)
        matrix, u = body.stiffness(), exact * ~inner
        u[inner] = np.linalg.solve(matrix[np.ix_(inner, inner)], -matrix[inner] @ u)
        errors.append(np.sqrt(np.mean((u - exact)[inner] ** 2)))
    assert np.log2(errors[1] / errors[2]) > 1.85


def test_cooks_membrane_reaches_its_known_value(tmp_path):
    grid = box([48, 1], [32, 32])
    x, s = grid.points.T
    mesh = Geometry(np.column_stack([x, 44 * x / 48 + s * (44 - 28 * x / 48)]), grid.cells)
    settings = {
        **write_mesh(tmp_path / "cook.vtu", mesh),
        "mesh.plane": "stress",
        "material": {"young_modulus": 1.0, "poisson_ratio": 1 / 3},
        "load": [{"where": {"x": 48.0}, "force": [0.0, 1.0]}],
    }
    found = topopt.check(cantilever(settings=settings))["solid_compliance"]
    assert found == pytest.approx(23.99032743, rel=1e-8)
