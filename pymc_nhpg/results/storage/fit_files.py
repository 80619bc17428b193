"""Writing the file whole or not at all, and reading it or saying what is wrong with it."""

import importlib
import io
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pymc_nhpg.compat import make_trace, trace_groups
from pymc_nhpg.families.family_arguments import MissingFamilyError
from pymc_nhpg.results.storage.declared_sizes import check_arrays, check_structure
from pymc_nhpg.results.storage.stored_declaration import read_declaration, write_declaration
from pymc_nhpg.results.storage.trace_groups import KEPT, restored, storable

# Format 1 is the plain file of ArviZ, which holds no number. Raise this whenever an earlier release
# would misread a new file, and add a sample of the new format to the tests.
FORMAT = 13
_FORMAT_KEY, _OWN_GROUP = "pymc_nhpg_format", "pymc_nhpg"
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def write_fit(path: Any, idata: Any, **declaration: Any) -> None:
    """Write a trace, and the values that ``Results`` needs besides."""
    target = _checked(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"path: there is no folder {str(target.parent)!r}. Create it first."
        )
    if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
        raise PermissionError(f"path: {str(path)!r} may not be replaced. Choose another name.")
    groups = trace_groups(idata)
    if "declaration" in groups.get(_OWN_GROUP, xr.Dataset()).attrs:  # ArviZ read it from a fit
        del groups[_OWN_GROUP]
    groups = {re.sub(f"^(?={_OWN_GROUP}(/|$))", KEPT, name): own for name, own in groups.items()}
    groups[_OWN_GROUP] = write_declaration(**declaration)
    for name in (name for group in groups.values() for name in (*group.variables, *group.dims)):
        if "/" in str(name):
            raise ValueError(
                f"netCDF cannot hold the name {name!r}. Name the HMM, and the model's other "
                "variables and dimensions, without a slash."
            )
    groups = {name: storable(group) for name, group in groups.items()}
    groups["/"].attrs[_FORMAT_KEY] = FORMAT
    # HDF5 copes badly with a full disk, so it writes to memory.
    content = io.BytesIO()
    xr.DataTree.from_dict(groups).to_netcdf(content, engine="h5netcdf")
    _replace(target, content.getbuffer())


def read_fit(path: Any, families: Any = None) -> tuple[Any, dict[str, Any]]:
    """Return the trace and the other values that ``write_fit`` was given, all in memory."""
    with _checked(path).open("rb") as file:
        if file.read(len(_HDF5_SIGNATURE)) != _HDF5_SIGNATURE:
            raise ValueError(
                f"path: {str(path)!r} is no netCDF-4 file, or is cut off at its start. Pass a file "
                "that results.save wrote."
            )
        with as_damage(path):
            check_arrays(file)
            file.seek(0)
            # Nothing is decoded before the format is known.
            tree = xr.open_datatree(file, engine="h5netcdf", decode_cf=False, phony_dims="sort")
        with tree:
            _check_format(path, tree)
            with as_damage(path):
                groups = {name: restored(group) for name, group in trace_groups(tree).items()}
    with as_damage(path):
        declaration = read_declaration(groups.pop(_OWN_GROUP), families)
        check_structure(declaration["structure"], groups["posterior"])
        del groups["/"].attrs[_FORMAT_KEY]
        idata = make_trace(**{name.removeprefix(KEPT): group for name, group in groups.items()})
    return idata, declaration


@contextmanager
def as_damage(path: Any) -> Iterator[None]:
    """Report a failure to make sense of the file as damage to it."""
    try:
        yield
    except (ImportError, MemoryError, MissingFamilyError):
        raise
    except Exception as error:  # HDF5 and the readers above it raise many kinds
        raise ValueError(
            f"path: {str(path)!r} is cut off or damaged ({type(error).__name__}: {error}). Copy "
            "it again from where it was written, or save the fit again."
        ) from error


def _checked(path: Any) -> Path:
    """Return the user's path, if it can name a file and the back end is there."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(
            f"path must be a file's name, as text or a Path, not {type(path).__name__}."
        )
    for package in ("h5py", "h5netcdf"):
        try:
            importlib.import_module(package)
        except ImportError as error:
            raise ImportError(
                f"Saving and loading a fit need the netCDF back end, and {package} is missing. "
                "Install it with: pip install h5netcdf h5py"
            ) from error
    named = Path(path).expanduser()
    if named.is_dir():
        raise IsADirectoryError(f"path: {str(path)!r} is a folder. Name a file, such as 'fit.nc'.")
    return named


def _check_format(path: Any, tree: xr.DataTree) -> None:
    number: Any = tree.attrs.get(_FORMAT_KEY)
    is_number = isinstance(number, int | np.integer)
    if is_number and number > FORMAT:
        raise ValueError(
            f"path: {str(path)!r} has format {number}, from a later release of pymc_nhpg. This one "
            f"reads up to format {FORMAT}. Upgrade pymc_nhpg to load it."
        )
    if is_number and _OWN_GROUP in tree.children:
        return
    if "posterior" in tree.children:
        raise ValueError(
            f"path: {str(path)!r} is a plain ArviZ file, with draws but no data or declaration. "
            "Declare the HMM as it was, and call hmm.results(az.from_netcdf(path)); save() on "
            "those results writes a file that load reads."
        )
    raise ValueError(
        f"path: {str(path)!r} holds no fit of pymc_nhpg. Pass a file that results.save wrote."
    )


def _replace(target: Path, content: memoryview) -> None:
    """Put the content under the target's name in one step, once all of it is on the disk."""
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        reason = f"{error.strerror or error}. The fit was not saved, and any earlier file is whole"
        raise OSError(error.errno, reason, str(target)) from error
    finally:
        draft.unlink(missing_ok=True)
