"""What surrounds every command: the layout of its help, and how errors and signals end it."""

import os
import sys
import traceback
from collections.abc import Sequence
from contextlib import suppress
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

Rows = Sequence[tuple[str, str]]


class Command(click.Command):
    """A command whose help has its `everyday` options, the rest in groups, tables such as the grammar, and examples."""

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

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = {option.name: option for option in self.get_params(ctx) if isinstance(option, click.Option)}
        placed = [("Everyday options", options.pop(name)) for name in self.everyday]
        placed += [(option.heading if isinstance(option, Grouped) else "Help", option) for option in options.values()]
        groups: dict[str, list[tuple[str, str]]] = {}
        for heading, option in placed:
            if row := option.get_help_record(ctx):
                groups.setdefault(heading, []).append(row)
        for heading, rows in (*groups.items(), *self.tables):
            with formatter.section(heading):
                formatter.write_dl(rows, col_max=min(24, formatter.width // 4))
        with formatter.section("Examples"):
            for example in self.examples:
                formatter.write(f"  tvrestore {example}\n")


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
