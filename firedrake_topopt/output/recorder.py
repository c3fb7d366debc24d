"""Everything that a run writes to its folder, as it goes and when it ends."""

from pathlib import Path
from typing import Any

from ..parallel import on_root
from ..preparation import Setup
from . import folder as folders
from .design import Design
from .fields import write_collection, write_fields
from .history import Row, append_row
from .quantities import Quantities
from .storage import replacing, write_json

_MOST_FRAMES = 150


class Recorder:
    def __init__(self, folder: Path, setup: Setup, quantities: Quantities) -> None:
        self.folder, self.setup, self.quantities = folder, setup, quantities
        self.model, self.options = setup.model, setup.model.problem.output
        self.planes = self.model.problem.symmetry_planes

    def record(self, row: Row) -> None:
        comm, step = self.model.comm, int(row["step"])
        on_root(comm, lambda: append_row(self.folder / "history.csv", row))
        if self.options.series_every and step % self.options.series_every == 0:
            write_fields(self.folder / "series" / f"step{step:06}", self.quantities.fields())
            on_root(comm, lambda: self._list_series(step))
        if self.options.animation and step % (self.options.series_every or 1) == 0:
            phase = self.model.domain.gather(self.model.phi)
            on_root(comm, lambda: self._draw_frame(Design(self.setup.geometry, phase), step))

    def _numbered(self, pattern: str, last: int) -> dict[int, Path]:
        """A killed run may have left later steps behind."""
        paths = {int(p.stem.removeprefix("step")): p for p in sorted(self.folder.glob(pattern))}
        return {step: path for step, path in paths.items() if step <= last}

    def _list_series(self, last: int) -> None:
        names = {step: p.name for step, p in self._numbered("series/step*.pvtu", last).items()}
        write_collection(self.folder / "series" / "series.pvd", names)

    def _draw_frame(self, design: Design, step: int) -> None:
        from . import pictures

        (self.folder / "frames").mkdir(exist_ok=True)
        figure = pictures.phase_figure(design.mirrored(self.planes))
        pictures.save(figure, self.folder / "frames" / f"step{step:06}.png", dpi=70)

    def finish(self, summary: dict[str, Any], history: list[Row], design: Design) -> None:
        """`design` is whole on rank 0. summary.json comes last, and so vouches for the rest."""
        comm, fields = self.model.comm, self.quantities.fields()
        on_root(comm, lambda: folders.remove(self.folder, ("fields",)))
        write_fields(self.folder / "fields" / "design", fields)
        stress = {"von_mises": self.model.domain.gather(fields["von_mises"].dat.data_ro)}

        def write() -> None:
            write_collection(self.folder / "fields.pvd", {summary["steps"]: "fields/design.pvtu"})
            whole = Design(design.geometry, design.phase, stress).mirrored(self.planes)
            self._draw(whole, summary, history)
            write_json(self.folder / "summary.json", summary)

        on_root(comm, write)

    def _draw(self, design: Design, summary: dict[str, Any], history: list[Row]) -> None:
        # Only rank 0 pays for loading matplotlib and VTK.
        from PIL import Image

        from . import pictures
        from .report import write_report
        from .surface import Extractor

        surface = Extractor(design).at()
        figures = {
            "design": pictures.design_figure(design, surface),
            "stress": pictures.stress_figure(design, surface),
            "convergence": pictures.convergence_figure(history, summary["parameters"]["tolerance"]),
        }
        for name, figure in figures.items():
            pictures.save(figure, self.folder / f"{name}.png")
        write_report(self.folder, Path(self.model.problem.source).name, summary, surface)
        if paths := list(self._numbered("frames/step*.png", summary["steps"]).values()):
            chosen = paths[::-1][:: -(-len(paths) // _MOST_FRAMES)][::-1]
            first, *rest = (Image.open(path).convert("RGB") for path in chosen)
            with replacing(self.folder / "design.gif") as file:
                first.save(file, "GIF", save_all=True, append_images=rest, duration=80, loop=0)
