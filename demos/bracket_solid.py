"""Models the design space of the example `bracket`, in mm: python demos/bracket_solid.py FILE."""

import math
import sys

import gmsh

PIN, LUG = (118, 56), 15
BOLTS = [(x, y) for x in (12, 72) for y in (-24, 24)]


def prism(outline, direction):
    corners = [shapes.addPoint(*corner) for corner in outline]
    sides = [shapes.addLine(a, b) for a, b in zip(corners, corners[1:] + corners[:1], strict=True)]
    face = shapes.addPlaneSurface([shapes.addCurveLoop(sides)])
    return [part for part in shapes.extrude([(2, face)], *direction) if part[0] == 3]


def touching_the_lug(x, z, side):
    """Where the tangent from that point meets it."""
    turn = side * math.acos(LUG / math.dist((x, z), PIN))
    angle = math.atan2(z - PIN[1], x - PIN[0]) + turn
    return PIN[0] + LUG * math.cos(angle), PIN[1] + LUG * math.sin(angle)


gmsh.initialize()
shapes = gmsh.model.occ
side_view = [(0, 0), (88, 0), touching_the_lug(88, 0, 1), PIN, touching_the_lug(0, 34, -1), (0, 34)]
lug = [(3, shapes.addCylinder(PIN[0], -36, PIN[1], 0, 72, 0, LUG))]
body, _ = shapes.fuse(prism([(x, -36, z) for x, z in side_view], (0, 72, 0)), lug)
top_view = [(-1, -36), (84, -36), (103, -18), (140, -18)]
top_view += [(x, -y) for x, y in reversed(top_view)]
body, _ = shapes.intersect(body, prism([(x, y, -1) for x, y in top_view], (0, 0, 90)))
for x, y in BOLTS:  # room for each head and a spanner
    seat = shapes.addRectangle(x - 9, y - (9 if y > 0 else 31), 9, 18, 40, roundedRadius=8)
    body, _ = shapes.cut(body, [shapes.extrude([(2, seat)], 0, 0, 90)[1]])
holes = [shapes.addCylinder(x, y, -1, 0, 0, 12, 4.5) for x, y in BOLTS]
holes.append(shapes.addCylinder(PIN[0], -40, PIN[1], 0, 80, 0, 8))
shapes.cut(body, [(3, hole) for hole in holes])
shapes.synchronize()
gmsh.write(sys.argv[1])
