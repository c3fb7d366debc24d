"""The map from a free design to one that keeps the rules, and its derivative."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..errors import ProblemError
from ..model import Body
from ..model.shares import UNDER_LOADS, held_nodes
from ..problem import Problem
from ..problem.manufacturing import Manufacturing
from ..vectors import unit
from . import cavities, thickness
from .extrusion import extruding
from .frame import Frame
from .mould import drawing
from .printing import FOR_LAYOUT, FOR_SIZING, grounded, printing, strengthened
from .stages import Mapped, Stage, between, chained, smoothing

SHARPNESSES = (2.0, 40.0)  # of the soft maxima, at first and at last
_ON_THE_PART = 0.6  # the least level under a load


class Manner(NamedTuple):
    sharpness: float | None = SHARPNESSES[1]
    passes: int = 1  # of the smoothing
    is_sizing: bool = False


class Shaper:
    """`design` and `vents` are nodal: what the strategy has reached, for the sizing to go on."""

    def __init__(
        self, body: Body, problem: Problem, rules: Manufacturing, cell_size: float
    ) -> None:
        _require_sense(rules, body.spaces.dimension)
        self._body, self._rules = body, rules
        self._frame = frame = Frame(body, problem, rules, cell_size)
        self._raster = raster = frame.raster
        self.design, self.vents = np.zeros((2, len(body.masses)))
        axes, kept = raster.axes, body.conditions.kept
        self._halves = [round(unit(way)[: len(axes)] @ axes[0]) for way in rules.draw or ()]
        self._along = (
            int(abs(axes @ rules.extrude[: len(axes)]).argmax()) if rules.extrude else None
        )
        self._solid, self._void, self._loaded = (
            self._extruded(frame.in_any_image(1.0 * mask))
            for mask in (kept == 1, kept == 0, held_nodes(body))
        )
        if len(self._halves) == 1:  # nothing may stand in the mould's way to a kept void
            self._void = raster.accumulated(self._void, np.maximum, self._halves[0] < 0)
        self._spares = list(thickness.SPARES[bool(rules.build) :])  # supports carry no load
        self._has_units = problem.has_units
        self._balls = self._balls_of(rules.min_thickness)
        if self._balls:
            loaded = 1.0 * (self._loaded > 0.6 * UNDER_LOADS) * frame.present
            self._loaded = self._balls.inwards.transposed(loaded).clip(max=1)
        self._ground = grounded(raster, frame.present)
        self._smoothing = smoothing(raster, frame.weights)
        self.may_enclose = not (rules.cavities or rules.draw or rules.extrude)
        self._kept = between(self._solid, 1 - self._void)
        self._kept_nodes = between(np.nan_to_num(kept, nan=0), np.nan_to_num(kept, nan=1))
        self._stages: tuple[object, list[Stage]] = None, []
        self._require_room(problem)

    def _extruded(self, mask: np.ndarray) -> np.ndarray:
        return mask if self._along is None else self._raster.reduced(mask, np.maximum, self._along)

    def _balls_of(self, least: float | None) -> thickness.Balls | None:
        frame, unit = self._frame, " m" * self._has_units
        if least is None:
            return None
        if least < 0.99 * thickness.LEAST_CELLS * frame.cell_size:
            raise ProblemError(
                f"manufacturing.min_thickness: {least:g}{unit} is too thin for cells of "
                f"{frame.cell_size:.3g}{unit}; refine them to "
                f"{least / thickness.LEAST_CELLS:.3g}{unit} or less, or leave the rule out"
            )
        if least > (narrowest := (self._raster.spacing * (self._raster.shape - 1)).min()):
            raise ProblemError(
                f"manufacturing.min_thickness: {least:g}{unit} does not fit in a body that is "
                f"only {narrowest:.3g}{unit} across"
            )
        spare = self._spares.pop(0)
        room = frame.weights.clip(max=1) * (1 - self._void)
        return thickness.Balls(self._raster, room, least, frame.cell_size, spare)

    def _require_room(self, problem: Problem) -> None:
        body, frame, names = self._body, self._frame, " and ".join(self._rules.names)
        clash = body.total(frame.weights * (self._solid > 0.9) * (self._void > 0.9))
        if len(self._halves) == 2:
            forced = drawing(self._raster, frame.present, self._halves, None)(self._solid)[0]
            clash = body.total(frame.weights * (forced > 0.9) * (self._void > 0.9))
        if clash > 0.01 * body.total(frame.weights * self._solid):
            raise ProblemError(
                f"manufacturing: under {names}, a [[solid]] region would have to reach into a "
                "[[void]] one. If that void is machined afterwards, cut it out of the mesh instead"
            )
        target = problem.design.volume_fraction if problem.design.holds_volume else None
        least, most = (
            body.total(body.masses * self.levels(0 * self.design + value, Manner(passes=0))(0.0))
            / body.volume
            for value in (0, 1)
        )
        if target and not least < target < most:
            cause = f"the kept regions and the material under the loads fill {least:.3f}"
            cause = cause if target <= least else f"the void regions leave {most:.3f}"
            raise ProblemError(
                f"manufacturing: under {names}, {cause} of the volume, which contradicts "
                f"design.volume_fraction = {target}"
            )

    def phase(self, design: np.ndarray, manner: Manner) -> Mapped:
        """With soft maxima, so that it has a gradient."""
        printed = [*self._printed(manner), self._kept] * (not self._balls)
        stages = [*self._smooth_field(manner), *printed, self._frame.to_nodes, self._kept_nodes]
        return chained(design, stages)

    def levels(self, design: np.ndarray, manner: Manner) -> Callable[[float], np.ndarray]:
        """From an offset to the field so raised, whose level ½ keeps the rules exactly."""
        exact = manner._replace(sharpness=None) if self._balls else manner
        frame, level = self._frame, chained(design, self._smooth_field(exact))[0]
        if self._rules.build and not self._balls:
            level = strengthened(
                self._raster, chained(level, self._printed(manner))[0], self._smoothing
            )
        loaded = self._extruded(frame.in_any_image(_ON_THE_PART * self._body.conditions.loaded))
        stages = [self._kept, *self._printed(None), between(loaded, 1.0), self._kept]
        stages += [*self._drawn(None), frame.to_nodes, self._kept_nodes]
        return lambda offset: self._filled(chained(level + offset, stages)[0])

    def _printed(self, manner: Manner | None) -> list[Stage]:
        norm = manner and (FOR_SIZING if manner.is_sizing else FOR_LAYOUT)
        return [printing(self._raster, self._frame.present, self._ground, norm)] * bool(
            self._rules.build
        )

    def _drawn(self, sharpness: float | None) -> list[Stage]:
        present = self._frame.present
        return [drawing(self._raster, present, self._halves, sharpness)] if self._halves else []

    def _smooth_field(self, manner: Manner) -> list[Stage]:
        if self._stages[0] == (key := (manner, self._body.total(self.vents))):
            return self._stages[1]
        frame, balls, unvented = self._frame, self._balls, 1 - self._frame.in_any_image(self.vents)
        stages: list[Stage] = [frame.from_nodes]
        if self._along is not None:
            stages.append(extruding(self._raster, frame.weights, self._along))
        smooth = [self._smoothing] * manner.passes
        if balls:
            stages += [
                *smooth,
                between(self._loaded, 1.0),
                balls.kept_inside(),
                between(0.0, unvented),
            ]
            stages += [*self._printed(manner), balls.growing(frame.present, manner.sharpness)]
            stages += [self._kept, *self._drawn(manner.sharpness)]
        else:
            stages += [between(self._loaded, unvented), self._kept]
            stages += [*self._drawn(manner.sharpness), *smooth, self._kept]
        self._stages = key, stages
        return self._stages[1]

    def first_design(self, level: float) -> np.ndarray:
        """Even. In 2D a mould leaves no room for members, and grey would stay: there, a slab."""
        if self._body.spaces.dimension == 3 or not self._halves:
            return 0 * self.design + level
        raster = self._raster
        layers = raster.first + np.indices(raster.own_shape)[0]
        heights = 2 * layers / (raster.shape[0] - 1) - 1
        heights = abs(heights) if self._halves[1:] else (1 + self._halves[0] * heights) / 2
        return self._frame.to_nodes((0.5 + 5 * (level - heights)).clip(0.02, 1))[0]

    def enlarge_balls(self) -> bool:
        """For a part that came out too thin. Returns whether there was room to."""
        if not (self._balls and self._spares):
            return False
        self._balls, self._stages = self._balls_of(self._rules.min_thickness), (None, [])
        return True

    def vent(self, phi: np.ndarray, worth: np.ndarray) -> bool:
        """Open each closed void, through the material of least `worth`. Returns whether any was."""
        frame, points = self._frame, self._body.domain.mesh.coordinates.dat.data_ro
        level, cost = (frame.from_nodes(values)[0] for values in (phi, worth / self._body.masses))
        kept = (self._solid > 0.5) | (self._loaded > 0.6 * UNDER_LOADS)
        found = cavities.cheapest_vents(self._raster, level, frame.present, cost, kept)
        radius = cavities.VENT_RADIUS * frame.cell_size + (self._balls.radius if self._balls else 0)
        for ends in found:
            self.vents = np.maximum(self.vents, cavities.distances_from(ends, points) < radius)
        return bool(found)

    def _filled(self, level: np.ndarray) -> np.ndarray:
        """Without the voids that are still closed."""
        if not self.may_enclose:
            return level
        frame = self._frame
        closed = cavities.closed_voids(
            self._raster, frame.from_nodes(level)[0] < 0.5, frame.present
        )
        return np.where(frame.to_nodes(1.0 * (closed > 0))[0] > 0, np.maximum(level, 0.8), level)


def _require_sense(rules: Manufacturing, dimension: int) -> None:
    if rules.repeat and len(rules.repeat.center) != dimension:
        raise ProblemError(f"manufacturing.repeat.center: needs {dimension} numbers on this mesh")
    if dimension == 3:
        return
    out_of_plane = {
        "extrude": rules.extrude and rules.extrude[2],
        "draw": rules.draw and rules.draw[0][2],
        "build": rules.build and rules.build[2],
        "mirror": rules.mirror and rules.mirror.z is not None,
        "repeat": rules.repeat and any(rules.repeat.axis[:2]),
        "cavities": not rules.cavities,
    }
    for name in (name for name, wrong in out_of_plane.items() if wrong):
        raise ProblemError(
            f"manufacturing.{name}: a 2D part has one section all along z, and its holes go right "
            "through, so only rules within its plane mean anything"
        )
