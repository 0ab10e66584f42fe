"""Find a model, whatever its format, and read it."""

from os.path import isdir, isfile
from pathlib import Path

from crabbayes.errors import InputError, unknown
from crabbayes.formats.gmacs import read_gmacs
from crabbayes.formats.native import read_native
from crabbayes.formats.paths import user_path
from crabbayes.formats.text import find_file
from crabbayes.stock import Stock


def bundled() -> dict[str, Path]:
    """The `model.toml` of each bundled model, by name."""
    package = Path(__file__).resolve().parents[1]
    # A wheel carries the models inside the package; a checkout has them beside it.
    root = package / "bundled" if (package / "bundled").is_dir() else package.parent
    return {path.parent.name: path for path in sorted(root.glob("models/*/model.toml"))}


def locate(model: str | Path) -> Path:
    """The `model.toml` or `gmacs.dat` that `model` stands for."""
    path, models = user_path(model), bundled()
    if isfile(path) and model not in models:
        return path
    mains = [find_file(path, name) for name in ("model.toml", "gmacs.dat")]
    present = [main for main in mains if isfile(main)]
    if len(present) == 2:
        raise InputError(f"{path}: the folder has two models; name {present[0]} or {present[1]}")
    if present and model in models and not present[0].samefile(models[str(model)]):
        raise InputError(
            f"{model!r} is both a bundled model and a folder here; "
            f"write ./{model} for the folder, or {models[str(model)]} for the bundled model"
        )
    if present:
        return present[0]
    if str(model) in models:
        return models[str(model)]
    if isdir(path):
        # Notepad adds an ending that Explorer then hides.
        renamed = [f"{main}.txt" for main in mains if isfile(f"{main}.txt")]
        hint = f"; remove the .txt from {renamed[0]}" if renamed else ""
        raise InputError(f"{path}: the folder has neither a model.toml nor a gmacs.dat{hint}")
    raise InputError(f"{model}: no such file or folder, and {unknown('model', str(model), models)}")


def load(
    model: str | Path, *, scenario: str | None = None, data: str | Path | None = None
) -> Stock:
    """Read a bundled model by name, a `model.toml` or its folder, or a GMACS folder.

    >>> import crabbayes as cb
    >>> cb.load("smbkc").last_year
    2017

    `data` is a GMACS folder that supplies the series which the model declares that it lacks.
    """
    path = locate(model)
    if path.suffix.lower() == ".toml":
        return read_native(path, scenario, data)
    for option, given in (("scenario", scenario), ("data", data)):
        if given is not None:
            raise InputError(f"{path}: a GMACS model takes no {option} option")
    return read_gmacs(path)
