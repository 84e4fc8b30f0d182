"""The flags that say how to read a user's price file or charging log."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from v2g_env._support.checks import choice


def _reading(text: str) -> Any:
    return Option(help=text, rich_help_panel="Reading")


@dataclass(frozen=True)
class ReadingFlags:
    """What a file may leave unclear."""

    zone: Annotated[str | None, _reading("The zone, hub or node, if the price file has several.")] = None
    timezone: Annotated[str | None, _reading("The site's time zone, such as Europe/Paris.")] = None
    price_timezone: Annotated[str | None, _reading("The market's time zone, if it is another.")] = None
    column: Annotated[
        list[str] | None, _reading("ROLE=NAME, for time, hour, price, zone, arrival, departure or energy.")
    ] = None
    price_unit: Annotated[str | None, _reading("MWh, kWh or ct/kWh.")] = None
    energy_unit: Annotated[str | None, _reading("kWh, Wh or MWh.")] = None
    date_order: Annotated[str | None, _reading("dmy, mdy, or swapped to undo a spreadsheet's swap.")] = None
    price_date_order: Annotated[str | None, _reading("The price file's date order, if it is another.")] = None
    decimal: Annotated[str | None, _reading("The decimal mark: . or ,")] = None
    stamps: Annotated[str | None, _reading("Whether a price's time is its interval's start or end.")] = None
    fill_gaps: Annotated[
        bool,
        Option(
            "--fill-gaps",
            help="Repeat the last price through gaps of up to a day.",
            rich_help_panel="Reading",
        ),
    ] = False

    def read(self, prices: Path | None, sessions: Path | None) -> dict[str, Any]:
        """The files that were given, by kind."""
        from v2g_env import io

        read: dict[str, Any] = {}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", io.UnusableRowsWarning)  # The command prints the counts instead.
            if prices is not None:
                read["prices"] = self._read_prices(prices, beside_log=sessions is not None)
            if sessions is not None:
                read["sessions"] = self._read_sessions(sessions)
        return read

    def _read_prices(self, path: Path, beside_log: bool) -> Any:
        from v2g_env.io.prices import ROLES, read_prices

        columns = self._columns(ROLES)
        only_for_log = beside_log and self.date_order == "swapped"
        with errors_as_flags("price"):
            return read_prices(
                path,
                self.zone,
                self.price_timezone or self.timezone,
                columns=columns,
                unit=self.price_unit,
                date_order=self.price_date_order or (None if only_for_log else self.date_order),
                decimal=self.decimal,
                stamps=self.stamps,
                fill_gaps=self.fill_gaps,
            )

    def _read_sessions(self, path: Path) -> Any:
        from v2g_env.io.sessions import ROLES, read_sessions

        columns = self._columns(ROLES)
        with errors_as_flags("energy"):
            return read_sessions(
                path,
                self.timezone,
                columns=columns,
                unit=self.energy_unit,
                date_order=self.date_order,
                decimal=self.decimal,
            )

    def _columns(self, roles: Sequence[str]) -> dict[str, str]:
        """The ``--column`` flags that are about one reader's roles."""
        from v2g_env.io import prices, sessions

        columns = {}
        for text in self.column or ():
            role, _, name = text.partition("=")
            if choice("role in --column ROLE=NAME", role, prices.ROLES + sessions.ROLES) in roles:
                columns[role] = name
        return columns


@contextmanager
def errors_as_flags(kind: str) -> Iterator[None]:
    """Reword the Python arguments in a reader's error as this command's flags."""
    try:
        yield
    except ValueError as error:
        text = re.sub(
            r"columns=\{(.*?)\}",
            lambda m: " ".join(f"--column {role}=NAME" for role in re.findall(r"'(\w+)':", m[1])),
            str(error),
        )
        text = re.sub(r"\b(date_order|decimal|stamps|dates)=", lambda m: f"--{m[1].replace('_', '-')} ", text)
        text = re.sub(r"\b(give|choose) (zone|timezone)\b", r"\1 --\2", text)
        text = text.replace("give unit", f"give --{kind}-unit")
        raise ValueError(text.replace("fill_gaps", "--fill-gaps").replace("with columns", "with --column")) from None
