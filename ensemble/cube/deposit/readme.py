"""The README of a pack: what it holds, how it was made, and how to open it."""

from ensemble.campaign.job.catalog import installed_job, job_names
from ensemble.cube.deposit.sources import gaps
from ensemble.cube.query.answer import completeness
from ensemble.cube.status import Status
from ensemble.cube.storage.layout import stored_arrays
from ensemble.cube.storage.manifest import Manifest
from ensemble.cube.templates import template

CUBE_FOLDER = "cube.zarr"


def readme(manifest: Manifest, status: Status, file_name: str) -> str:
    job = manifest.spec.job
    installed = job.kind == "installed" and job.name in job_names()
    return template(__package__, "readme.txt.jinja").render(
        file=file_name,
        folder=CUBE_FOLDER,
        spec=manifest.spec,
        description=installed_job(job.name).description.partition("\n")[0] if installed else "",
        arrays=stored_arrays(manifest),
        status=status,
        gaps=gaps(manifest.spec),
        completeness=completeness(vars(status)),
    )
