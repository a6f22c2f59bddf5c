"""The line in which a restored file says how it was made. It has no path, name or time, so it is safe to publish."""

import re

from tvcli import __version__
from tvcli.reports.wording import setting_text
from tvcli.restore.result import Result

# Any other name of a blur is that of a file or an array.
_SPEC = r"none|estimated|stars|widefield|confocal|cross-channel|[A-Za-z3]+\([-+\d.,e/%\[\]]*\)"


def provenance(command: str, result: Result) -> str:
    """Return the release, the settings as used, and whether a network was, in printable ASCII."""
    settings = {name: value for name, value in result.settings.items() if value is not None and name != "network"}
    if not re.fullmatch(_SPEC, settings["blur"]):
        settings["blur"] = "table of " + "x".join(map(str, result.kernel.shape))
    for name in ("dark", "flat"):
        if isinstance(settings.get(name), str):
            settings[name] = "frame"
    listed = "; ".join(f"{name.replace('_', '-')} {setting_text(value)}" for name, value in settings.items())
    network = "a neural network was used" if result._used_network else "no neural network was used"
    return f"tvrestore {__version__} {command}: {listed}; {network}".encode("ascii", "replace").decode()
