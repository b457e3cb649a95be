"""The result as users hold it: a settled run that can also be drawn and reported."""

from __future__ import annotations

from os import PathLike

from pypsa_lmpu.plots import Plots
from pypsa_lmpu.report import write_report
from pypsa_lmpu.result import SettledRun, netcdf, notices


class Result(SettledRun):
    """Dispatch, prices and settlement, from `optimize_rolling`, `price` or `open_result`.

    Attributes
    ----------
    data : xarray.Dataset
        Every quantity, price and payment, under the network's own names.
    day_ahead : Result or None
        The day-ahead market's own result, by step.
    """

    @property
    def plot(self) -> Plots:
        """Matplotlib plots of the result, such as `r.plot.prices()`."""
        return Plots(self)

    def report(self, path: str | PathLike[str]) -> None:
        """Write the study as one HTML file with interactive plots, which opens offline.

        Parameters
        ----------
        path : str or path-like
            The file to write. An existing one is replaced only on success.
        """
        write_report(self, path)


def open_result(path: str | PathLike[str]) -> Result:
    """Open a file that `Result.to_netcdf` wrote, in this or any earlier release."""
    real_time, *ahead = netcdf.load(path)
    result = Result(*real_time, day_ahead=Result(*ahead[0]) if ahead else None)
    if notices.may_be_outdated(result.data):
        notices.warn_of_outdated_money(result._stated())
    return result
