"""Jinja templates of text about a cube, which all write numbers, values and times alike."""

import shlex

import jinja2

from ensemble.campaign.file.settings import shown
from ensemble.campaign.values import readable
from ensemble.units import format_date, format_duration


def template(package: str, name: str) -> jinja2.Template:
    """A package's file. If it is HTML, whatever is filled in is escaped."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(package, "."),
        autoescape=jinja2.select_autoescape(["html.jinja"]),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {
        "number": "{:,}".format,
        "value": lambda value: shown(readable(value)),
        "duration": format_duration,
        "date": format_date,
        "quoted": shlex.quote,
    }
    return environment.get_template(name)
