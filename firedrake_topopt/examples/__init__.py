"""The example problems that ship inside the package."""

from importlib.resources import files
from pathlib import Path

from ..errors import OutputError, ProblemError
from ..problem.base import unknown


def _contents() -> dict[str, bytes]:
    shipped = (file for file in files(__package__).iterdir() if file.name.endswith(".toml"))
    return dict(sorted((file.name.removesuffix(".toml"), file.read_bytes()) for file in shipped))


def titles() -> dict[str, str]:
    """Each example's opening comment."""
    return {name: text.decode().splitlines()[0][2:] for name, text in _contents().items()}


def write(name: str, folder: Path) -> Path:
    name, contents = name.removesuffix(".toml"), _contents()
    if name not in contents:
        raise ProblemError(unknown("example", name, contents))
    wanted = {folder / f"{name}.toml": contents[name]}
    if (solid := files(__package__) / f"{name}.step").is_file():
        wanted[folder / solid.name] = solid.read_bytes()
    for path, content in wanted.items():
        if path.exists() and path.read_bytes() != content:
            raise ProblemError(f"{path}: exists and differs from the example; move it away first")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in wanted.items():
            path.write_bytes(content)
    except OSError as error:
        raise OutputError(f"cannot write {error.filename}: {error.strerror}") from None
    return next(iter(wanted))
