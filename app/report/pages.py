"""Render pages that need no network: the templates, their style sheet and the chart library."""

from functools import cache
from typing import Any

import altair as alt
import vl_convert
from jinja2 import BaseLoader, ChoiceLoader, Environment, PackageLoader, StrictUndefined

from seqeq.report.style import Chart
from seqeq.scenarios.goods import Units


@cache
def vega_script() -> str:
    """Vega, Vega-Lite and Vega-Embed in one script of about 900 kB. The first call takes a few seconds."""
    version = ".".join(alt.SCHEMA_VERSION.split(".")[:2])
    return vl_convert.javascript_bundle(vl_version=version)  # type: ignore[call-arg,unused-ignore]


def spec(chart: Chart) -> dict[str, Any]:
    """A chart as JSON for `seqeq.draw` in the browser, unless it is that already."""
    return chart if isinstance(chart, dict) else dict(chart.to_dict(validate=False))


def money(units: Units, amount: float, decimals: int = 2) -> str:
    return f"{'−' if round(amount, decimals) < 0 else ''}{units.cash(abs(amount), f',.{decimals}f')}"


def environment(*loaders: BaseLoader) -> Environment:
    """Templates that escape all text. Those of `loaders` come first, and may extend base.html."""
    found = ChoiceLoader([*loaders, PackageLoader("seqeq.report")])
    templates = Environment(loader=found, autoescape=True, undefined=StrictUndefined)
    templates.trim_blocks = templates.lstrip_blocks = True
    templates.globals["vega_script"] = vega_script
    templates.filters.update(spec=spec)
    return templates
