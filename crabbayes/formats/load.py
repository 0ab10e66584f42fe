"""Find a model, whatever its format, and read it."""

from os.path import isdir, isfile
from pathlib import Path

from crabbayes.errors import InputError, unknown
from crabbayes.formats.gmacs import read_gmacs
from crabbayes.formats.gmacs.folder import Folder
from crabbayes.formats.gmacs.output import OUTPUT, Output
from crabbayes.formats.native import read_native
from crabbayes.formats.paths import user_path
from crabbayes.formats.text import find_file, missing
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


def is_gmacs(model: str | Path) -> bool:
    return locate(model).suffix.lower() != ".toml"


def load(
    model: str | Path,
    *,
    scenario: str | None = None,
    data: str | Path | None = None,
    gmacs_version: str | None = None,
) -> Stock:
    """Read a bundled model by name, a `model.toml` or its folder, or a GMACS folder.

    >>> import crabbayes as cb
    >>> cb.load("smbkc").last_year
    2017

    `data` is a GMACS folder that supplies the series which the model declares that it lacks.
    `gmacs_version`, as in "2.20.21", says which GMACS a folder is for. Without it, that is told
    from the folder's layout and its `Gmacsall.out`.
    """
    path = locate(model)
    if not is_gmacs(model):
        if gmacs_version is not None:
            raise InputError(f"{path}: only a GMACS folder takes a GMACS version")
        return read_native(path, scenario, data)
    for option, given in (("scenario", scenario), ("data", data)):
        if given is not None:
            raise InputError(f"{path}: a GMACS model takes no {option} option")
    return read_gmacs(path, gmacs_version).stock


def gmacs_run(
    folder: str | Path, output: str | Path | None = None, gmacs_version: str | None = None
) -> tuple[Folder, Output]:
    """A GMACS folder, and the output of its run."""
    path = locate(folder)
    if not is_gmacs(folder):
        raise InputError(f"{path}: only a GMACS folder has an output to be verified against")
    written = user_path(output) if output else find_file(path.parent, OUTPUT)
    if not isfile(written):
        raise InputError(f"{missing(written)}; GMACS writes its output at the end of a run")
    return read_gmacs(path, gmacs_version, written), Output(written)
