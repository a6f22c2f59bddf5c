"""What surrounds every command: the layout of its help, and how errors and signals end it."""

import inspect
import os
import sys
import traceback
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import click

from tvcli.batch.interrupts import interruptible, unwrapping_interrupts
from tvcli.cli.display import terminal
from tvcli.cli.parameters import Grouped
from tvcli.core.runtime.memory import reuse_freed_memory, spare_collections
from tvcli.errors import InputError, SettingError, TvrestoreError

FAILED = 1
WRONG_USAGE = 2
INTERRUPTED = 130
_WIDEST_HELP = 110
_FEW_EXAMPLES = 3

Rows = Sequence[tuple[str, str]]


class Command(click.Command):
    """A command whose `-h` has its examples and its `everyday` options. `--help` adds the rest, and any `tables`."""

    def __init__(
        self,
        *args: Any,
        everyday: str = "",
        tables: Sequence[tuple[str, Rows]] = (),
        examples: Sequence[str],
        **kw: Any,
    ) -> None:
        super().__init__(*args, **kw)
        self.everyday, self.tables, self.examples = everyday.split(), tables, examples

    def get_help_option(self, ctx: click.Context) -> click.Option:
        return _help_option("--help", "Show all options", is_short=False)

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        return [*self.params, _help_option("-h", "Show the everyday options", is_short=True), self.get_help_option(ctx)]

    def format_help(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        is_short = ctx.meta.get("short_help") and self.everyday
        purpose, _, details = inspect.cleandoc(self.help or "").partition("\n\n")
        self.format_usage(ctx, formatter)
        with formatter.indentation():
            formatter.write_text(purpose)
        with formatter.section("Examples"):
            for example in self.examples[:_FEW_EXAMPLES] if is_short else self.examples:
                formatter.write(f"  tvrestore {example}\n")
        if details and not is_short:
            formatter.write_paragraph()
            formatter.write_text(details)
        sections = self._sections(ctx)
        for heading, rows in sections[:1] if is_short else sections:
            with formatter.section(heading):
                formatter.write_dl(rows, col_max=min(24, formatter.width // 4))
        if is_short:
            formatter.write_paragraph()
            formatter.write_text(f"tvrestore {self.name} --help has all the options.")

    def _sections(self, ctx: click.Context) -> list[tuple[str, Rows]]:
        options = {option.name: option for option in self.get_params(ctx) if isinstance(option, click.Option)}
        placed = [("Everyday options", options.pop(name)) for name in self.everyday]
        placed += [(option.heading if isinstance(option, Grouped) else "Help", option) for option in options.values()]
        groups: dict[str, list[tuple[str, str]]] = {}
        for heading, option in placed:
            if row := option.get_help_record(ctx):
                groups.setdefault(heading, []).append(row)
        return [*groups.items(), *self.tables]


@cache
def _help_option(flag: str, text: str, *, is_short: bool) -> click.Option:
    """Click tells options apart by their identity, so each is made once."""

    def show(ctx: click.Context, parameter: click.Parameter, is_given: bool) -> None:
        if is_given and not ctx.resilient_parsing:
            ctx.meta["short_help"] = is_short
            click.echo(ctx.get_help())
            ctx.exit()

    return click.Option([flag], is_flag=True, is_eager=True, expose_value=False, callback=show, help=text)


class Program(click.Group):
    """Turns every failure into one message and an exit status."""

    command_class = Command

    def main(self, args: Sequence[str] | None = None, *rest: Any, **options: Any) -> Any:
        _replace_closed_streams()
        if args is None and sys.platform == "win32":  # whose shells leave ~ to the program
            args = [word if os.path.lexists(word) else os.path.expanduser(word) for word in sys.argv[1:]]
        # Click's expansion of patterns on Windows would take scan[1].png for scan1.png, and flatten subfolders.
        options["windows_expand_args"] = False
        if args is None:  # the process is ours
            spare_collections()
        return super().main(args, *rest, **options)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["arguments"] = list(args)
        ctx.terminal_width = min(terminal.width(), _WIDEST_HELP) - 2
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        # The solvers have their own threads, and a pool of BLAS threads only slows the start.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        reuse_freed_memory()
        ctx.with_resource(interruptible())
        try:
            _check_working_folder()
            with unwrapping_interrupts():
                return super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit):
            raise
        except KeyboardInterrupt:
            with suppress(OSError):
                terminal.remark("interrupted")
            ctx.exit(INTERRUPTED)
        except BrokenPipeError:
            for stream in (sys.stdout, sys.stderr):  # or Python complains as it flushes them at exit
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
            ctx.exit(INTERRUPTED)
        except Exception as error:
            from tvcli.batch.jobs import explained

            if ctx.meta.get("verbose") and not isinstance(error, TvrestoreError):
                traceback.print_exc()
            terminal.complain(explained(error))
            ctx.exit(WRONG_USAGE if isinstance(error, SettingError) else FAILED)


def _replace_closed_streams() -> None:
    """A service may start the command with none, and the first file that it opens would then take their place."""
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            descriptor = os.open(os.devnull, os.O_RDWR)
            os.set_inheritable(descriptor, True)
            setattr(sys, name, os.fdopen(descriptor, mode))


def _check_working_folder() -> None:
    try:
        os.getcwd()
    except FileNotFoundError:
        raise InputError("the working folder has been deleted; change to one that exists") from None
