"""Commands that give a cube's results: `query`, `export`, `sensitivity` and `report`."""

from __future__ import annotations

import sys
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ensemble.cli import plotting, shared
from ensemble.units import counted

if TYPE_CHECKING:
    from contextlib import AbstractContextManager

    from distributed import Client

    from ensemble.cube.labelled import AnyDataset

sel_option = click.option(
    "--sel",
    multiple=True,
    metavar="NAME=VALUE",
    help="Keep a value, a list (5,20) or a range (5:20) of an axis or parameter. Repeatable.",
)
where_option = click.option(
    "--where",
    multiple=True,
    metavar="EXPR",
    help='Keep the cells that meet a condition, such as "richness >= 5". Repeatable.',
)
format_option = click.option(
    "--format",
    "style",
    type=click.Choice(["table", "csv", "json"]),
    help="How to print the answer. The default is a table, unless --to is given.",
)
to_option = click.option(
    "--to", type=shared.PATH, metavar="FILE", help="Write the answer as .csv, .json, .nc or .zarr."
)


@click.command(short_help="Summarise a cube's outputs.")
@click.argument("path", metavar="CUBE", type=shared.PATH)
@click.argument("variables", metavar="VAR...", nargs=-1)
@sel_option
@where_option
@click.option(
    "--by",
    multiple=True,
    metavar="NAME",
    help='Group by an axis, parameter, output, expression or bins, such as "bins(a * b, 10)", '
    "pooling all other axes. Repeatable.",
)
@click.option(
    "--stat",
    multiple=True,
    default=["mean"],
    metavar="LIST",
    help="Any of mean (the default), std, sem, min, max, median, count, or a percentile: q05.",
)
@format_option
@to_option
@plotting.plot_options
@click.option(
    "--scatter", is_flag=True, help="Plot the second VAR against the first, a dot a cell."
)
@click.option(
    "--scheduler-file",
    type=shared.PATH,
    metavar="FILE",
    help="Compute on this running Dask cluster.",
)
@click.option(
    "--parameters", is_flag=True, help="Show the parameters that each case or sample sets."
)
def query(
    path: Path,
    variables: tuple[str, ...],
    sel: tuple[str, ...],
    where: tuple[str, ...],
    by: tuple[str, ...],
    stat: tuple[str, ...],
    style: str | None,
    to: Path | None,
    scheduler_file: Path | None,
    parameters: bool,
    scatter: bool,
    **drawing: Any,
) -> None:
    """Summarise the outputs VAR over the replicates of CUBE, or over groups of its cells.

    The columns are the axes (or the names given to --by), then VAR_STAT, then count: how many
    values the statistics come from.

    VAR can be an expression, such as "mass / richness as share". Unfinished cells and NaN results
    are left out.
    """
    from ensemble.cube.query import export
    from ensemble.cube.query.api import answer_query, queried
    from ensemble.cube.query.selection import parse_selection
    from ensemble.cube.query.statistics import parse_statistics

    statistics, selection, bands = parse_statistics(stat), parse_selection(sel), []
    if to:
        export.check_destination(to, export.SUFFIXES)
    plot = plotting.requested(drawing, scatter=scatter)
    if plot and not scatter:
        from ensemble.report.plots import band_statistics

        bands = band_statistics(statistics)
    cube = queried(path, on_cluster=bool(scheduler_file))
    if plot and scatter:
        from ensemble.report.scatter import scatter_plot

        plot.save(scatter_plot(path, variables, plot.options, sel=selection, where=where, by=by))
    with _cluster(scheduler_file) as client:
        found = answer_query(
            cube,
            variables,
            sel=selection,
            where=where,
            by=by,
            statistics=statistics + bands,
            client=client,
        )
    answer = found[[n for n in found.data_vars if found[n].attrs.get("statistic") not in bands]]
    _describe(path, cube, answer)
    if to:
        export.export(answer, to, parameters=parameters)
        click.echo(f"Wrote {to}.", err=True)
    if plot and not scatter:
        from ensemble.cube.dataset import as_xarray
        from ensemble.report.plots import answer_plot

        plot.save(answer_plot(as_xarray(found), plot.options))
    if style or not to:
        export.WRITERS[style or "table"](answer, sys.stdout, parameters)


def _cluster(scheduler_file: Path | None) -> AbstractContextManager[Client | None]:
    if scheduler_file is None:
        return nullcontext()
    from ensemble.runner.pools.dask_pool import connect

    return connect(scheduler_file)


@click.command("export", short_help="Write a table with a row for each cell.")
@click.argument("path", metavar="CUBE", type=shared.PATH)
@click.argument("variables", metavar="[VAR]...", nargs=-1)
@click.option(
    "--to",
    type=shared.PATH,
    required=True,
    metavar="FILE",
    help="The table, as .csv, .csv.gz or .parquet.",
)
@sel_option
@where_option
def export_table(
    path: Path, variables: tuple[str, ...], to: Path, sel: tuple[str, ...], where: tuple[str, ...]
) -> None:
    """Write the cells of CUBE as the rows of a table, for R, pandas or a spreadsheet.

    The columns are the axes, the parameters that cases and samples set, replicate, status, and the
    outputs or expressions VAR. By default those are all the outputs with one value a cell. One with
    several, such as a value for each species, gives a row for each.
    """
    from ensemble.cube.query.selection import parse_selection
    from ensemble.cube.table import export

    rows = export(path, variables, to=to, sel=parse_selection(sel), where=where)
    click.echo(f"Wrote {counted(rows, 'row')} to {to}.", err=True)


@click.command(short_help="Estimate how much each sampled parameter matters.")
@click.argument("path", metavar="CUBE", type=shared.PATH)
@click.argument("variables", metavar="VAR...", nargs=-1)
@sel_option
@format_option
@to_option
@plotting.plot_options
def sensitivity(
    path: Path,
    variables: tuple[str, ...],
    sel: tuple[str, ...],
    style: str | None,
    to: Path | None,
    **drawing: Any,
) -> None:
    """Give the Sobol indices of the outputs or expressions VAR, with 95% intervals.

    CUBE needs [sample] method = "saltelli". VAR_first is the share of the variance that a parameter
    explains alone, and VAR_total adds its interactions. Both are of the mean over replicates.
    VAR_noise is the share of one cell's variance that lies among replicates, and VAR_count the
    number of base points used.
    """
    from ensemble.cube.query import export
    from ensemble.cube.query.api import as_cube
    from ensemble.cube.query.selection import parse_selection
    from ensemble.cube.sensitivity import by_output, find_sensitivity

    if to:
        export.check_destination(to, export.SUFFIXES)
    plot = plotting.requested(drawing)
    cube = as_cube(path)
    answer = find_sensitivity(cube, variables, parse_selection(sel))
    _describe(path, cube, answer)
    if to:
        export.export(answer, to)
        click.echo(f"Wrote {to}.", err=True)
    if plot:
        from ensemble.report.sensitivity import sensitivity_plot

        plot.save(sensitivity_plot(answer, plot.options))
    if style in ("csv", "json"):
        export.WRITERS[style](answer, sys.stdout)
    elif style or not to:  # Side by side, several outputs would be too wide to read.
        for number, part in enumerate(by_output(answer).values()):
            sys.stdout.write("\n" * bool(number))
            export.write_table(part, sys.stdout)


def _describe(path: Path, cube: AnyDataset, answer: AnyDataset) -> None:
    """Say how complete the cells behind the answer are."""
    from ensemble.cube.query.answer import completeness
    from ensemble.cube.status import read_status

    line = f"{path}: {completeness(answer.attrs)}."
    if answer.attrs["total"] < cube["status"].size:
        whole = completeness(vars(read_status(path)))
        line = f"{path}: {completeness(answer.attrs, 'selected cells')}. In the cube, {whole}."
    click.echo(line, err=True)
    for remark in filter(None, map(answer.attrs.get, ("note", "warning"))):
        click.echo(remark, err=True)


@click.command(short_help="Write a cube's figures and history as one page.")
@click.argument("path", metavar="CUBE", type=shared.PATH)
@click.option(
    "--to",
    type=shared.PATH,
    metavar="FILE.html",
    help="Where to write it. The default is the cube's name with .html, in this folder.",
)
@click.option(
    "--figures", type=shared.PATH, metavar="FOLDER", help="Also save each figure there, as a PDF."
)
def report(path: Path, to: Path | None, figures: Path | None) -> None:
    """Write the figures, campaign, completeness, failures, timing and provenance of CUBE.

    The page needs no other file. Its path is printed.
    """
    from ensemble.cube.storage.manifest import Manifest
    from ensemble.report.page import write_report

    click.echo(write_report(path, to or f"{Manifest.read(path).name}.html", figures))
