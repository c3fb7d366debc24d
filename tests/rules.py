"""The manufacturing rules, measured on an STL by rays and distances: not as the product does."""

import numpy as np
import trimesh
from scipy.spatial import KDTree
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkDoubleArray, vtkPoints
from vtkmodules.vtkFiltersCore import vtkImplicitPolyDataDistance
from vtkmodules.vtkFiltersFlowPaths import vtkModifiedBSPTree
from vtkmodules.vtkIOGeometry import vtkSTLReader


class Part:
    """Of a design space that is the box from the origin to `size`."""

    def __init__(self, path, size):
        self.mesh, self.size = trimesh.load(path), np.array(size, dtype=float)
        reader = vtkSTLReader(file_name=str(path))
        reader.Update()
        self._distance, self._tree = vtkImplicitPolyDataDistance(), vtkModifiedBSPTree()
        self._distance.SetInput(reader.GetOutput())
        self._tree.SetDataSet(reader.GetOutput())
        self._tree.BuildLocator()

    def depths(self, points):
        """Positive inside."""
        found = vtkDoubleArray()
        self._distance.FunctionValue(numpy_to_vtk(np.ascontiguousarray(points)), found)
        return -vtk_to_numpy(found).copy()

    def samples(self, count):
        return np.random.default_rng(1).uniform(0, self.size, (count, len(self.size)))

    def thin(self, thickness, count=60_000):
        points = self.samples(count)
        depths = self.depths(points)
        points, depths = points[depths > 0], depths[depths > 0]
        # The centres of a thin member's balls are a thin sheet, which few samples would hit.
        nudge, centres = 0.01 * thickness, points
        for _ in range(3):
            slopes = (
                np.column_stack([self.depths(centres + nudge * e) for e in np.eye(3)])
                - depths[:, None]
            )
            centres = centres + slopes / nudge * (0.46 * thickness - depths).clip(0)[:, None]
            depths = self.depths(centres)
        gaps = KDTree(centres[depths >= 0.45 * thickness]).query(points)[0]
        return np.mean(gaps > 0.7 * thickness)

    def undercut(self, axis, to_floor, to_ceiling=False):
        """What filling each line along the axis would add, also up to its ends."""
        filled = held = 0.0
        for start in self.samples(4000):
            end, hits = start.copy(), vtkPoints()
            start[axis], end[axis] = -1, self.size[axis] + 1
            if self._tree.IntersectWithLine(start, end, 0.0, hits, None):
                places = np.sort(vtk_to_numpy(hits.GetData())[:, axis])
                if len(places) % 2 == 0:
                    held += np.sum(places[1::2] - places[::2])
                    filled += (self.size[axis] if to_ceiling else places[-1]) - (
                        0 if to_floor else places[0]
                    )
        return filled / held - 1

    def unlike(self, *moves):
        """What joining it with its images would add."""
        points = self.samples(30_000)
        inside = self.depths(points) > 0
        joined = np.any([self.depths(move(points[~inside])) > 0 for move in moves], axis=0)
        return joined.sum() / inside.sum()

    def overhanging(self, axis, angle=45):
        mesh = self.mesh
        down = mesh.face_normals[:, axis] < -np.cos(np.radians(angle - 5))
        return mesh.area_faces[down & (mesh.triangles_center[:, axis] > 1e-6)].sum() / mesh.area

    def starts_in_the_air(self, axis, drop):
        """How many places lie lower by `drop` than every way on from them, the plate aside."""
        mesh, heights = self.mesh, self.mesh.vertices[:, axis]
        downwards = mesh.vertex_normals[:, axis] < 0
        count = 0
        for vertex in np.flatnonzero(downwards & (heights > 1e-6)):
            seen, todo = {vertex}, [vertex]
            while todo and heights[todo[-1]] >= heights[vertex] - 1e-9:
                near = [v for v in mesh.vertex_neighbors[todo.pop()] if v not in seen]
                todo += sorted(
                    (v for v in near if heights[v] < heights[vertex] + drop),
                    key=lambda v: -heights[v],
                )
                seen.update(near)
            count += not todo
        return count

    def shells(self):
        """The numbers of pieces and of closed voids."""
        volumes = np.array([shell.volume for shell in self.mesh.split()])
        return int(np.sum(volumes > 0)), int(np.sum(volumes < 0))
