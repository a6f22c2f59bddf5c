"""How settings and metrics are put into words, in the terminal and in HTML alike."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from tvcli.reports.outcome import Outcome


class Metric(NamedTuple):
    label: str
    digits: int
    unit: str = ""

    def text(self, value: float) -> str:
        return f"{value:.{self.digits}f}"


METRICS = {
    "snr": Metric("SNR", 2, " dB"),
    "psnr": Metric("PSNR", 2, " dB"),
    "ssim": Metric("SSIM", 4),
    "relative_error": Metric("relative error", 4),
}
SOURCES = ("given", "preset", "record", "estimate", "default")


def printable(text: str) -> str:
    """Spell out control characters and undecodable bytes, which a file name may hold."""
    return "".join(
        ascii(letter)[1:-1] if letter < " " or "\x7f" <= letter <= "\x9f" or "\ud800" <= letter <= "\udfff" else letter
        for letter in text
    )


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def setting_text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if 1e3 <= value < 1e9 else f"{value:.4g}"
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


def settings_of(outcome: Outcome) -> Iterator[tuple[str, str, str]]:
    """Yield the name, value and source of each setting that was used."""
    for name, value in outcome.settings.items():
        if value is not None:
            yield name.replace("_", "-"), setting_text(value), outcome.sources.get(name, "default")
