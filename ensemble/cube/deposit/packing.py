"""Writing a cube as one checked zip file that says nothing of the machines it was made on."""

import logging
import os
import shutil
import zipfile
from pathlib import Path

from ensemble.campaign.values import files_of
from ensemble.cube.deposit.privacy import private_mentions, public_manifest, public_record
from ensemble.cube.deposit.readme import CUBE_FOLDER, readme
from ensemble.cube.deposit.sources import gaps
from ensemble.cube.query.answer import completeness
from ensemble.cube.query.export import check_destination, replacing
from ensemble.cube.status import summarise
from ensemble.cube.storage.claim import live_holder
from ensemble.cube.storage.files import flush
from ensemble.cube.storage.layout import input_is_whole, metadata_files
from ensemble.cube.storage.ledger import Ledger, journal_lines
from ensemble.cube.storage.manifest import MANIFEST, Manifest
from ensemble.cube.storage.store import Store
from ensemble.cube.verify import verify
from ensemble.errors import DamageError, InputError
from ensemble.progress import Progress

log = logging.getLogger(__name__)


def pack(
    cube: str | os.PathLike[str],
    to: str | os.PathLike[str] | None = None,
    *,
    progress: bool = True,
) -> Path:
    """Write a cube as one zip file, to deposit with a paper.

    The file holds a plain-text README, the results, the campaign, its input files and the code of
    a job of your own. It leaves out host names, paths, logs, warnings, and the messages and
    tracebacks of failed cells. Every chunk is checked as it is copied, and again in the new file.
    All that reads a cube reads the file in place.

    Parameters
    ----------
    cube : path
        The cube's folder.
    to : path, optional
        The file to write, ending in `.zip`. An existing file is replaced. The default is the cube's
        name with `.zip`, in this folder.
    progress : bool, default True
        Show progress on standard error.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Raises
    ------
    InputError
        If the cube is still running. An unfinished cube is packed, with a logged warning.
    DamageError
        If the cube is damaged. Nothing is written.

    Examples
    --------
    >>> import ensemble
    >>> @ensemble.job(outputs={"height": ensemble.Output("A random height")})
    ... def draw(rng, *, mean: float = 0.0):
    ...     return {"height": rng.normal(mean)}
    >>> campaign = ensemble.Campaign(draw, sweep={"mean": [0, 10]}, replicates=50, seed=1)
    >>> cube = ensemble.run(campaign, "draws.zarr", workers=0, block=50)
    >>> ensemble.pack("draws.zarr").name
    'draws.zip'
    >>> ensemble.open_cube("draws.zip").equals(cube)
    True
    """
    manifest = Manifest.read(cube)
    path = Path(to).expanduser() if to else Path(f"{manifest.name}.zip")
    check_destination(path, (".zip",))
    if holder := live_holder(manifest.path):
        raise InputError(
            f"{cube} is being written by {holder}. Wait for it, or stop it with `ensemble cancel`."
        )
    ledger, public = Ledger(manifest), public_manifest(manifest)
    mentions = list(private_mentions(manifest, ledger.records.values()))
    ledger.records = {
        block: public_record(ledger.records[block]) for block in sorted(ledger.records)
    }
    status = summarise(public, ledger.records.values())
    with replacing(path) as temporary:
        with zipfile.ZipFile(temporary, "w") as archive:
            archive.writestr(_member("README.txt"), readme(public, status, path.name))
            _write_cube(archive, public, ledger, progress)
        flush(temporary)
        if verify(temporary).damaged:
            raise DamageError(f"{path} did not read back as it was written. Try another disk.")
    if status.pending or status.failed:
        log.warning("In this pack, %s.", completeness(vars(status)))
    for mention in mentions:
        log.warning("Check before you publish: %s, which a pack cannot leave out.", mention)
    for gap in gaps(manifest.spec):
        log.warning("%s Deposit it beside the pack.", gap)
    return path


def _write_cube(archive: zipfile.ZipFile, manifest: Manifest, ledger: Ledger, show: bool) -> None:
    """Only what the manifest and the ledger call for, so that no stray file can come along."""

    def member(path: Path, *, compress: bool = True) -> zipfile.ZipInfo:
        return _member(f"{CUBE_FOLDER}/{path.relative_to(manifest.path)}", compress=compress)

    documents = metadata_files(manifest) | {
        manifest.path / MANIFEST: manifest.encoded(),
        manifest.internal_folder / "ledger/packed.jsonl": journal_lines(ledger.records.values()),
    }
    for path, content in documents.items():
        archive.writestr(member(path), content)
    for reference in manifest.spec.inputs:
        copy = manifest.input_path(reference)
        if not input_is_whole(manifest, reference):
            raise DamageError(f"{copy} is missing or damaged. Run `ensemble verify --repair`.")
        for file in files_of(copy).values():
            entry = member(file)
            entry.file_size = file.stat().st_size  # Over 4 GiB, it needs a longer header.
            with file.open("rb") as source, archive.open(entry, "w") as target:
                shutil.copyfileobj(source, target)
    store = Store(manifest)
    cells = {block: manifest.tiling.cells(block) for block in ledger.records}
    with Progress(sum(cells.values()) or 1, 0, show=show) as bar:
        for block, record in ledger.records.items():
            for chunk in sorted({*record.chunks, *record.incoming}):
                if (values := store.chunk(record, chunk)) is not None:
                    archive.writestr(member(store.path(block, chunk), compress=False), values)
            bar.update(cells[block])


def _member(name: str, *, compress: bool = True) -> zipfile.ZipInfo:
    """With no date or owner of its own, so that one cube always gives the same file."""
    member = zipfile.ZipInfo(name)
    member.compress_type = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
    member.external_attr = 0o100644 << 16
    return member
