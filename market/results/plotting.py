"""The one door from a result or a study up to the charts, which are imported only when one is drawn."""

from typing import Any


class Plottable:
    def plot(self, chart: str | None = None, **choices: Any) -> Any:
        """An Altair chart, to show in a notebook or `.save` to a file.

        Args:
            chart: Its name. docs/report.md lists them, the default first.
            **choices: Those that the chart takes, such as `scenario` or `period`.

        Examples:
            >>> seqeq.run("five-unit-344").plot("prices").save("prices.html")
        """
        from seqeq.report.catalogue import chart_of

        return chart_of(self, chart, **choices)

    def _repr_html_(self) -> str:
        from seqeq.report.document import notebook_html

        return notebook_html(self)
