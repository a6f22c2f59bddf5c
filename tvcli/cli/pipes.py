"""Streams in place of files. Readers and writers must seek, so temporary files stand in, which the user never sees."""

import json
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO, TextIO, cast

from tvcli.errors import InputError, SettingError, TvrestoreError
from tvcli.files import streams
from tvcli.files.images import WRITTEN_SUFFIXES
from tvcli.files.reading import COPY_AGAIN
from tvcli.files.records import record_path
from tvcli.options import unknown_name
from tvcli.reports.outcome import Outcome, plain
from tvcli.reports.wording import printable

Flags = Mapping[str, Any]

# The flags, besides the inputs, that may name a file to read.
_READ = ("reference", "mask", "maps", "blur", "image")


class Pipes:
    """The streams of one run. `flags` are the command's, with files in place of them."""

    def __init__(self, flags: Flags, stack: ExitStack) -> None:
        self.flags, self._stack = dict(flags), stack
        output = flags.get("output")
        self.sink_name: str | None = output if output and streams.is_sink(output) else None
        self._sink: BinaryIO | None = None
        # For each temporary file: the argument that it stands for, and what messages call it.
        self._names: dict[str, tuple[str, str]] = {}
        self.copies: list[Path] = []

    def open(self, is_text: bool) -> None:
        """Refuse what streams cannot do, take in those that are read, and open the one that is written."""
        flags, sink = self.flags, self.sink_name
        inputs = [name for name in flags.get("inputs", ()) if streams.is_source(name)]
        aids = {key: str(flags[key]) for key in _READ if flags.get(key) and streams.is_source(str(flags[key]))}
        labels = [streams.source_label(name) for name in (*inputs, *aids.values())]
        if not (labels or sink):
            return
        if twice := next((label for label in labels if labels.count(label) > 1), None):
            raise SettingError(f"{twice} is given twice, and can be read only once; give a file for one of them")
        if inputs and flags.get("output", "") is None:
            raise SettingError(f"{labels[0]} has no folder for its result; give -o FILE, or -o - for standard output")
        if flags.get("scheduler"):
            raise SettingError("a cluster's workers cannot reach a pipe; give shared files, or leave out --scheduler")
        if sink:
            streams.check_sink(sink, is_text)
        if inputs:
            flags["inputs"] = [self._copy(name) if name in inputs else name for name in flags["inputs"]]
        for key, name in aids.items():
            flags[key] = type(flags[key])(self._copy(name))
        stdout = sys.stdout
        if sink:
            self._sink = self._stack.enter_context(streams.opened_sink(sink))
            names_format = Path(sink).suffix.lower() in (*WRITTEN_SUFFIXES, ".npz")
            flags["output"] = os.path.join(self._folder(), Path(sink).name * names_format)
            self.stands_for_sink(flags["output"])
            stdout = sys.stderr if streams.is_standard_output(sink) else stdout
        self._stack.enter_context(redirect_stdout(cast(TextIO, _Renaming(stdout, self.renamed))))
        self._stack.enter_context(redirect_stderr(cast(TextIO, _Renaming(sys.stderr, self.renamed))))

    def stands_for_sink(self, path: Path | str) -> None:
        assert self.sink_name
        self._names[str(path)] = self.sink_name, streams.sink_label(self.sink_name)

    def send(self, path: Path) -> None:
        assert self._sink
        assert self.sink_name
        streams.send(path, self._sink, self.sink_name)

    def delivered(self, outcome: Outcome) -> Outcome:
        """Send an outcome's picture down the pipe, if there is one."""
        if not (self._sink and outcome.output and outcome.status == "done"):
            return outcome
        path = Path(outcome.output)
        try:
            self.send(path)
        except InputError as error:
            return outcome.fail(str(error))
        if not record_path(path).exists():
            return outcome
        lost = "no record of the degradation goes down a pipe; give the restoring command its --blur and --noise"
        return replace(outcome, notices=[*outcome.notices, lost])

    def renamed(self, text: str) -> str:
        """Put the streams' names in place of the files': as given where one is a whole JSON value, else in words."""
        if any(f"{copy} is " in text or f"{_in_json(str(copy))} is " in text for copy in self.copies):
            text = text.replace(COPY_AGAIN, "check the command that writes it")
        for path in sorted(self._names, key=len, reverse=True):
            argument, label = self._names[path]
            text = text.replace(json.dumps(path), json.dumps(argument))
            for spelt in (_in_json, printable, str):
                text = text.replace(spelt(path), spelt(label))
        return text

    def for_reports(self, outcome: Outcome) -> Outcome:
        if not self._names:
            return outcome
        return Outcome(**json.loads(self.renamed(json.dumps(vars(outcome), default=plain))))

    def _copy(self, name: str) -> str:
        self.copies.append(copy := streams.spooled(name, self._folder()))
        self._names[str(copy)] = name, streams.source_label(name)
        return str(copy)

    def _folder(self) -> Path:
        from tempfile import TemporaryDirectory

        return Path(self._stack.enter_context(TemporaryDirectory(prefix="tvrestore-", ignore_cleanup_errors=True)))


@contextmanager
def piped(flags: Flags, is_text: bool = False) -> Iterator[Pipes]:
    """Within the block, what is printed names the streams, and with `-o -` all of it goes to standard error."""
    with ExitStack() as stack:
        pipes = Pipes(flags, stack)
        try:
            pipes.open(is_text)
            yield pipes
        except TvrestoreError as error:
            error.args = (pipes.renamed(str(error)),)
            raise


@contextmanager
def piped_kernel(flags: Flags) -> Iterator[Flags]:
    """Yield the flags of `kernel` with files for streams, and send what the block saves. By default that is text."""
    from tvcli.files.kernels import KERNEL_SUFFIXES

    output, extension = flags["output"] or "", flags["format"]
    if extension and not streams.is_sink(output):
        raise SettingError("--format is for a kernel that goes down a pipe; give -o -, or end -o's name with it")
    suffix = "." + extension.lower().lstrip(".") if extension else Path(output).suffix.lower() or ".txt"
    if streams.is_sink(output) and suffix not in KERNEL_SUFFIXES:
        raise unknown_name("--format", suffix[1:], [known[1:] for known in KERNEL_SUFFIXES])
    with piped({key: flags[key] for key in flags if key != "format"}, suffix in (".txt", ".csv")) as pipes:
        if not pipes.sink_name:
            yield pipes.flags
            return
        path = Path(os.path.dirname(pipes.flags["output"]), "kernel" + suffix)
        pipes.stands_for_sink(path)
        yield pipes.flags | {"output": str(path)}
        pipes.send(path)


class _Renaming:
    """A text stream that changes what is written to it."""

    def __init__(self, stream: TextIO, renamed: Callable[[str], str]) -> None:
        self._stream, self._renamed = stream, renamed

    def write(self, text: str) -> int:
        self._stream.write(self._renamed(text))
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def _in_json(text: str) -> str:
    return json.dumps(text)[1:-1]
