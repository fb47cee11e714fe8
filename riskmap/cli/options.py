"""The arguments and flags that the commands share."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

if TYPE_CHECKING:
    from riskmap.config.loading import Override

Values = Annotated[
    list[str] | None, Option("--value", metavar="COLUMN", help="The column to map. Repeat it for a batch.")
]
Crs = Annotated[
    str | None, Option("--crs", metavar="CRS", help="The data's CRS, such as EPSG:4326, or 'local'.")
]
Thresholds = Annotated[
    list[str] | None,
    Option(
        "--threshold", "-t", metavar="NUMBER", help="A threshold in the data's units. Repeat it for more."
    ),
]
Assignments = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Override a config key, as in --set bootstrap.B=2000."),
]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Print only warnings and errors.")]
ModelFile = Annotated[
    Path | None, Option("--model", metavar="FILE", help="Use a saved model.npz in place of fitting.")
]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Spread the work over this dask scheduler.")]


@dataclass(frozen=True)
class Options:
    """The config and the flags that every command with a config takes."""

    config: Annotated[Path | None, Argument(help="A YAML config. The flags can stand in for it.")] = None
    data: Annotated[str | None, Option(metavar="FILE", help="The file of measurements.")] = None
    value: Values = None
    crs: Crs = None
    threshold: Thresholds = None
    out: Annotated[str | None, Option(metavar="FOLDER", help="Where the results go.")] = None
    assignments: Assignments = None
    threads: Annotated[int | None, Option(min=1, max=1024, help="Use at most this many cores.")] = None
    quiet: Quiet = False
    json: Annotated[bool, Option("--json", help="Print the summary on stdout.")] = False
    log_file: Annotated[Path | None, Option(metavar="FILE", help="Append all messages to this file.")] = None

    def overrides(self) -> list["Override"]:
        """Give the flags as changes to the config. The named flags come last, so they win over `--set`."""
        from riskmap.config.loading import Override

        # A list of columns asks for a batch, so a lone column is given by itself.
        columns = self.value[0] if self.value and len(self.value) == 1 else self.value
        flags: list[tuple[str, tuple[str, ...], object]] = [
            ("--data", ("data", "path"), self.data),
            ("--value", ("data", "value"), columns),
            ("--crs", ("data", "crs"), self.crs),
            ("--threshold", ("thresholds",), self.threshold),
            ("--out", ("output", "directory"), self.out),
        ]
        named = [Override(keys, value, flag) for flag, keys, value in flags if value not in (None, [])]
        return [*map(Override.parse, self.assignments or []), *named]


def with_options(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of `Options` as parameters, in place of the command's first one."""
    shared = list(inspect.signature(Options).parameters.values())
    _, *own = inspect.signature(command).parameters.values()

    def with_flags(**given: Any) -> None:
        options = Options(**{field.name: given.pop(field.name) for field in fields(Options)})
        command(options, **given)

    # typer builds a command from these four attributes, which a wrapper can only be given after its `def`.
    with_flags.__name__ = command.__name__
    with_flags.__doc__ = command.__doc__
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in shared + own}
    with_flags.__signature__ = inspect.Signature(shared + own)  # type: ignore[attr-defined]
    return with_flags
