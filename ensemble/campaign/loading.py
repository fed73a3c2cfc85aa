"""Importing a user's job from known text, without disturbing the process's other modules."""

import atexit
import importlib
import shutil
import sys
import tempfile
import threading
import types
from pathlib import Path

from ensemble.campaign.code import is_users, source_files
from ensemble.campaign.job import Job
from ensemble.campaign.seeds import digest
from ensemble.errors import InputError, suggestion

_loading = threading.RLock()
_job_folders: list[str] = []


def holds(folder: Path, files: dict[str, str]) -> bool:
    try:
        return source_files(folder / next(iter(files)), folder) == files
    except (OSError, SyntaxError, UnicodeError):
        return False


def unpacked(files: dict[str, str]) -> Path:
    folder = Path(tempfile.mkdtemp(prefix="ensemble-job-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    for name, text in files.items():
        if not (file := (folder / name).resolve()).is_relative_to(folder.resolve()):
            raise InputError(f'The cube names a job file outside its own folder, "{name}".')
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text, encoding="utf-8")
    return folder


def import_text(module: str, folder: Path, files: dict[str, str]) -> types.ModuleType:
    """The module as `files` has it, even in a long-lived process that has seen an older text."""
    key = "ensemble_user_" + digest(str(folder), [module, files]).tobytes().hex()
    with _loading:
        _make_importable(folder)
        if key in sys.modules:
            return sys.modules[key]
        for name in files.keys() - {module}:
            dotted = name.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
            if dotted in sys.modules and is_users(sys.modules[dotted]):
                del sys.modules[dotted]
        try:
            if module.endswith(".py"):
                loaded = sys.modules[key] = types.ModuleType(key)
                loaded.__file__ = str(folder / module)
                exec(compile(files[module], loaded.__file__, "exec"), vars(loaded))
            else:
                loaded = sys.modules[key] = importlib.import_module(module)
        except (Exception, SystemExit) as error:
            sys.modules.pop(key, None)
            cause = f"{type(error).__name__}: {error}"
            raise InputError(f"{module} could not be loaded. {cause}") from error
        if Path(loaded.__file__ or "").read_bytes() != (folder / next(iter(files))).read_bytes():
            del sys.modules[key]
            raise InputError(
                f'"{module}" means {loaded.__file__} here, which is not the job\'s code in '
                f"{folder}. Rename one, or restore the other."
            )
        return loaded


def _make_importable(folder: Path) -> None:
    """Put a job's folder last, so that a `random.py` in it cannot displace the real one.

    It does go before the folders of earlier jobs, which may have modules of the same names.
    """
    if str(folder) in _job_folders or str(folder) not in sys.path:
        _job_folders[:] = dict.fromkeys([str(folder), *_job_folders])
        sys.path[:] = [*(entry for entry in sys.path if entry not in _job_folders), *_job_folders]
    importlib.invalidate_caches()


def job_in(module: types.ModuleType, name: str) -> Job:
    found, file = getattr(module, name, None), Path(module.__file__ or "").name
    if isinstance(found, Job):
        return found
    if found is not None:
        raise InputError(f'"{name}" in {file} needs the decorator @ensemble.job(outputs=...).')
    jobs = [key for key, value in vars(module).items() if isinstance(value, Job)]
    raise InputError(f'{file} has no job "{name}". {suggestion(name, jobs)}')
