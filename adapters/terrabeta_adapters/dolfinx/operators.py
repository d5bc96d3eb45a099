"""The finite-element operators of a mesh.

With v a component of the displacement, tau a value at each Gauss point and g one in each cell:

    dx, dy   = integrals of tau dv/dx and tau dv/dy
    hoop     = integral of tau v / x, in axial symmetry
    volume   = integral of tau
    body     = integral of g v
    x, y     = integrals of tau x and tau y

In axial symmetry x is the radius, and every integral is weighted by the circumference 2 pi x.
None depends on the soil, and every residual and tangent is a product of them.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from terrabeta.plugin import Array, cached_arrays
from terrabeta_adapters.dolfinx.forms import compile_forms, import_dolfinx, serendipity
from terrabeta_adapters.meshing import Mesh


class Operators(NamedTuple):
    """The assembled forms. Displacements are numbered x then y for each point of the mesh."""

    strain: Any
    """The sparse map from displacements to (xx, yy, engineering xy[, hoop]) at each Gauss point."""
    volume: Array
    """The integration weight of each point, (cells, Gauss points), in m2 or around an axis m3."""
    body: Any
    """The sparse map from each cell's body force, x then y, to forces."""
    positions: Array
    """The x and y (n, 2) of each Gauss point."""


def assemble_operators(mesh: Mesh, *, axisymmetric: bool = False, once: bool = False) -> Operators:
    """The operators of `mesh`. DOLFINx is imported only for a mesh that is not in the cache.

    A mesh that is used only `once` stays out of it.
    """
    key = f"{'axisymmetric' if axisymmetric else 'plane'} operators {mesh.digest()}"
    arrays = (
        _assemble(mesh, axisymmetric)
        if once
        else cached_arrays(key, lambda: _assemble(mesh, axisymmetric))
    )
    nodes, volume = len(mesh.points), arrays["volume"]

    def matrix(name: str, shape: tuple[int, int]) -> Any:
        return sparse.csr_array((arrays[name], tuple(arrays[f"{name}_at"])), shape)

    per_volume = sparse.diags_array(1 / volume.ravel())
    # The strains to which each form adds, from the displacements along x and along y.
    terms = {"dx": [[1, 0], [0, 0], [0, 1], [0, 0]], "dy": [[0, 0], [0, 1], [1, 0], [0, 0]]}
    terms |= {"hoop": [[0, 0], [0, 0], [0, 0], [1, 0]]} if axisymmetric else {}
    strain: Any = sum(
        sparse.kron(per_volume @ matrix(name, (volume.size, nodes)), rows[: 3 + axisymmetric])
        for name, rows in terms.items()
    )
    body = sparse.kron(matrix("body", (nodes, len(volume))), sparse.eye_array(2))
    positions = np.column_stack([(arrays[axis] / volume).ravel() for axis in "xy"])
    return Operators(strain.tocsr(), volume, body.tocsr(), positions)


def _assemble(mesh: Mesh, axisymmetric: bool) -> dict[str, Any]:
    dolfinx = import_dolfinx()
    import basix.ufl
    import ufl
    from mpi4py import MPI
    from scipy.spatial import KDTree

    fem, corners = dolfinx.fem, mesh.corners
    shape = "triangle" if corners.shape[1] == 3 else "quadrilateral"
    domain = dolfinx.mesh.create_mesh(
        MPI.COMM_SELF,
        np.ascontiguousarray(corners if shape == "triangle" else corners[:, [0, 1, 3, 2]]),
        ufl.Mesh(basix.ufl.element("Lagrange", shape, 1, shape=(2,))),
        mesh.points[: corners.max() + 1],
    )
    # Two by two points in an eight-node cell: full integration would lock in plastic flow.
    gauss = basix.ufl.quadrature_element(shape, degree=2)
    eight_nodes = (shape, mesh.order) == ("quadrilateral", 2)
    element = serendipity(shape) if eight_nodes else ("Lagrange", mesh.order)
    displacements = fem.functionspace(domain, element)
    stresses = fem.functionspace(domain, gauss)
    constants = fem.functionspace(domain, ("DG", 0))
    u, v = ufl.TrialFunction(displacements), ufl.TestFunction(displacements)
    tau, g = ufl.TestFunction(stresses), ufl.TrialFunction(constants)
    dx = ufl.Measure("dx", domain, metadata={"quadrature_degree": 2})
    radius, height = ufl.SpatialCoordinate(domain)
    ring = 2 * np.pi * radius if axisymmetric else 1
    integrands = {"dx": tau * u.dx(0), "dy": tau * u.dx(1), "body": g * v}
    vectors = {"volume": tau, "x": tau * radius, "y": tau * height}
    integrands |= {"hoop": tau * u / radius} if axisymmetric else {}
    forms = {name: integrand * ring * dx for name, integrand in (integrands | vectors).items()}
    forms = dict(zip(forms, compile_forms(list(forms.values())), strict=True))

    # DOLFINx numbers cells and points in its own way.
    cell = np.argsort(domain.topology.original_cell_index)
    node = KDTree(displacements.tabulate_dof_coordinates()[:, :2]).query(mesh.points)[1]
    point = stresses.dofmap.list[cell]
    arrays = {name: fem.assemble_vector(forms.pop(name)).array[point] for name in vectors}
    in_cell = constants.dofmap.list[cell, 0]
    for name, form in forms.items():
        rows, columns = (node, in_cell) if name == "body" else (point.ravel(), node)
        entries = fem.assemble_matrix(form).to_scipy()[rows][:, columns].tocoo()
        arrays |= {name: entries.data, f"{name}_at": entries.coords}
    return arrays
