"""Where a job's code comes from: enough to find it again, and to tell whether it has changed."""

import difflib
import importlib.util
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from ensemble.campaign import catalog
from ensemble.campaign.code import definition, meaning, source_files
from ensemble.campaign.job import Job
from ensemble.campaign.loading import holds, import_text, job_in, unpacked
from ensemble.errors import InputError, suggestion


@dataclass(frozen=True)
class JobSource:
    """A job's identity. Reading one from a cube runs nothing; only `load` does."""

    kind: Literal["installed", "module", "file", "object"]
    name: str
    version: int
    module: str = ""
    """The module's dotted name, or its file's name inside `folder`."""
    folder: str = ""
    files: dict[str, str] = field(default_factory=dict)
    """The text of that module and of those that it imports from `folder`."""
    definition: str = ""
    """For a job passed as an object: its text, with what it reaches."""

    def load(self) -> Job:
        """The job itself, from the user's folder if that is unchanged and else from our copy."""
        if self.kind == "installed":
            return catalog.installed_job(self.name)
        if not self.files:
            raise InputError(
                f'The job "{self.name}" was defined in a script or notebook, so the cube cannot '
                "load it. Run that script or notebook again: it resumes where it stopped."
            )
        folder = Path(self.folder)
        if not holds(folder, self.files):
            folder = unpacked(self.files)
        return job_in(import_text(self.module, folder, self.files), self.name)

    def difference(self, new: "JobSource") -> str:
        """What changed between this job and `new`, or nothing if they give the same results."""
        if self.name != new.name or (self.kind == "installed") != (new.kind == "installed"):
            return f'It was "{self.label}" and is now "{new.label}".'
        if self.version != new.version:
            return f"It was version {self.version} and is now version {new.version}."
        by_definition = self.definition and new.definition
        before, after = (
            [source.definition] if by_definition else list(source.files.values())
            for source in (self, new)
        )
        if sorted(map(meaning, before)) == sorted(map(meaning, after)):
            return ""
        old_lines, new_lines = ("\n".join(texts).splitlines() for texts in (before, after))
        lines = list(difflib.unified_diff(old_lines, new_lines, "before", "now", n=1, lineterm=""))
        return "\n".join(f"    {line}" for line in lines[:30] + ["..."] * (len(lines) > 30))

    @property
    def label(self) -> str:
        return f"{self.module}:{self.name}" if self.module else self.name


def find_job(reference: str | Job, folder: Path) -> tuple[Job, JobSource]:
    """A job from its name, "file.py:name", "package.module:name", or the object itself."""
    if isinstance(reference, Job):
        if name := catalog.installed_name(reference):
            return reference, JobSource("installed", name, reference.version)
        return reference, _source_of_object(reference)
    if not isinstance(reference, str):
        raise InputError("The job must be a name, or a function decorated with @ensemble.job(...).")
    module, colon, name = reference.rpartition(":")
    if not colon:
        found = catalog.installed_job(reference)
        return found, JobSource("installed", reference, found.version)
    is_file = module.endswith(".py")
    file, root = _locate_file(module, folder) if is_file else _locate_module(module, folder)
    module = file.name if is_file else module
    try:
        files = source_files(file, root)
    except (SyntaxError, UnicodeError) as error:
        raise InputError(f"{file} is not valid Python: {error}.") from error
    found = job_in(import_text(module, root, files), name)
    kind: Literal["file", "module"] = "file" if is_file else "module"
    return found, JobSource(kind, name, found.version, module, str(root), files)


def _source_of_object(job: Job) -> JobSource:
    module = sys.modules.get(job.function.__module__)
    text = definition(job.function)
    file = getattr(module, "__file__", None)
    # Loading a script again would start its campaign again, so only a module's job is kept whole.
    if module and file and module.__name__ != "__main__" and vars(module).get(job.name) is job:
        path = Path(file).absolute()
        if path.suffix == ".py" and path.is_file() and not module.__package__:
            files = source_files(path, path.parent)
            return JobSource(
                "object", job.name, job.version, path.name, str(path.parent), files, text
            )
    return JobSource("object", job.name, job.version, definition=text)


def _locate_file(name: str, folder: Path) -> tuple[Path, Path]:
    file = (folder / Path(name.replace("\\", "/")).expanduser()).resolve()
    if not file.is_file():
        nearby = sorted(path.name for path in file.parent.glob("*.py"))
        raise InputError(f'There is no job file "{file}". {suggestion(file.name, nearby)}')
    return file, file.parent


def _locate_module(name: str, folder: Path) -> tuple[Path, Path]:
    stem = folder.joinpath(*name.split("."))
    for file in (stem / "__init__.py", stem.parent / f"{stem.name}.py"):
        if file.is_file():
            return file, folder
    try:
        spec = importlib.util.find_spec(name)
    except (ImportError, ValueError):
        spec = None
    if spec is None or not spec.origin or not spec.origin.endswith(".py"):
        raise InputError(f'There is no module "{name}". For a file, write "{name}.py:function".')
    file = Path(spec.origin)
    return file, file.parents[name.count(".") + (file.name == "__init__.py")]
