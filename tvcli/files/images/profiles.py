"""Colour spaces. Each is held as an ICC profile, which carries the code points of H.273 (CICP) if it has them."""

import re
import struct
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.transfer import to_linear

SRGB_CURVE = 13
LINEAR_CURVE = 8
PQ = 16
HLG = 18
UNSPECIFIED = 2
HDR_CURVES = {PQ: "PQ", HLG: "HLG"}
D65 = (0.3127, 0.3290)
_P3 = (0.68, 0.32, 0.265, 0.69, 0.15, 0.06)
# The x and y of red, green, blue and white.
PRIMARIES = {
    1: (0.64, 0.33, 0.3, 0.6, 0.15, 0.06, *D65),
    4: (0.67, 0.33, 0.21, 0.71, 0.14, 0.08, 0.31, 0.316),
    5: (0.64, 0.33, 0.29, 0.6, 0.15, 0.06, *D65),
    6: (0.63, 0.34, 0.31, 0.595, 0.155, 0.07, *D65),
    7: (0.63, 0.34, 0.31, 0.595, 0.155, 0.07, *D65),
    9: (0.708, 0.292, 0.17, 0.797, 0.131, 0.046, *D65),
    11: (*_P3, 0.314, 0.351),
    12: (*_P3, *D65),
}
_D50 = np.array([0.9642, 1.0, 0.8249])
_BRADFORD = np.array([[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]])
_GAMMAS = {4: 2.2, 5: 2.8, LINEAR_CURVE: 1.0, 17: 2.6}
_NAME = "tvrestore colour space"


class CodePoints(NamedTuple):
    primaries: int = 1
    curve: int = SRGB_CURVE


def _tags(profile: bytes | None) -> dict[bytes, bytes]:
    if not profile:
        return {}
    count = min(int.from_bytes(profile[128:132]), max(len(profile) - 132, 0) // 12, 100)
    entries = struct.iter_unpack(">4sII", profile[132 : 132 + 12 * count])
    return {name: profile[start : start + size] for name, start, size in entries}


def code_points_in(profile: bytes | None) -> CodePoints | None:
    tag = _tags(profile).get(b"cicp", b"")
    return CodePoints(tag[8], tag[9]) if len(tag) >= 12 else None


def is_only_code_points(profile: bytes | None) -> bool:
    """Say whether a profile was made here from code points, and so need not be stored beside them."""
    return code_points_in(profile) is not None and _tags(profile).get(b"desc", b"").startswith(_text(_NAME))


def hdr_curve(profile: bytes | None) -> str | None:
    points = code_points_in(profile)
    return HDR_CURVES.get(points.curve) if points else None


def _curve_tags(profile: bytes | None) -> list[bytes]:
    return [tag for name, tag in _tags(profile).items() if name.endswith(b"TRC")]


def is_linear(profile: bytes | None) -> bool:
    """Say whether every curve is empty, or a power of 1."""
    straight = re.compile(rb"curv\0{8}|curv\0{7}\x01\x01\0|para\0{5}.\0{3}\x01\0\0", re.DOTALL)
    return bool(curves := _curve_tags(profile)) and all(map(straight.match, curves))


def with_srgb_curve(profile: bytes) -> bytes:
    """Return a profile of the same primaries with the sRGB curve."""
    tags, curve = _tags(profile), _curve(SRGB_CURVE)
    tags = {name: curve if name.endswith(b"TRC") else tag for name, tag in tags.items()}
    if points := code_points_in(profile):
        tags[b"cicp"] = _cicp(points._replace(curve=SRGB_CURVE))
    return _assembled(tags | {b"desc": _text(_NAME)}, profile[16:20])


def profile_of(
    points: CodePoints, is_grey: bool = False, primaries: tuple[float, ...] | None = None, gamma: float | None = None
) -> bytes | None:
    """Return a profile, or None for sRGB. `primaries` and `gamma` are for spaces that have no code points."""
    is_custom = bool(primaries or gamma)
    points = CodePoints(
        1 if points.primaries in (0, UNSPECIFIED) else points.primaries,
        SRGB_CURVE if points.curve in (0, UNSPECIFIED) else points.curve,
    )
    if points == CodePoints() and not is_custom:
        return None
    x, y = np.reshape(primaries or PRIMARIES.get(points.primaries, PRIMARIES[1]), (4, 2)).T
    *colours, white = np.stack([x / y, np.ones(4), (1 - x - y) / y], 1)
    to_xyz = np.transpose(colours) * np.linalg.solve(np.transpose(colours), white)
    adaptation = np.linalg.inv(_BRADFORD) @ np.diag((_BRADFORD @ _D50) / (_BRADFORD @ white)) @ _BRADFORD
    curve = _curve(points.curve, gamma)
    tags = {b"desc": _text(_NAME), b"cprt": _text("CC0"), b"wtpt": _numbers(b"XYZ ", _D50)}
    tags |= {b"chad": _numbers(b"sf32", adaptation)} | ({} if is_custom else {b"cicp": _cicp(points)})
    if is_grey:
        return _assembled(tags | {b"kTRC": curve}, b"GRAY")
    for name, column in zip((b"r", b"g", b"b"), (adaptation @ to_xyz).T, strict=True):
        tags |= {name + b"XYZ": _numbers(b"XYZ ", column), name + b"TRC": curve}
    return _assembled(tags, b"RGB ")


def _pq(signal: Array) -> Array:
    power = signal ** (1 / 78.84375)
    nits = 10_000 * (np.maximum(power - 0.8359375, 0) / (18.8515625 - 18.6875 * power)) ** (1 / 0.1593017578125)
    return _compressed(nits / 203)


def _hlg(signal: Array) -> Array:
    scene = np.where(signal <= 0.5, signal**2 / 3, (np.exp((signal - 0.55991073) / 0.17883277) + 0.28466892) / 12)
    return _compressed(1000 * scene**1.2 / 203)


def _compressed(light: Array) -> Array:
    """Roll off the highlights, for viewers that know the curve but not the code points. Paper white is at 1."""
    return np.where(light < 0.5, light, 1 - 0.25 / np.maximum(light, 0.5))


def _video(signal: Array) -> Array:
    return np.where(signal < 0.081, signal / 4.5, ((signal + 0.099) / 1.099) ** (1 / 0.45))


def _curve(code: int, gamma: float | None = None) -> bytes:
    if gamma := gamma or _GAMMAS.get(code):
        return b"para" + bytes(4) + _numbers(b"", np.array([gamma]))
    functions: dict[int, Callable[[Array], Array]] = {PQ: _pq, HLG: _hlg, SRGB_CURVE: to_linear}
    table = np.rint(functions.get(code, _video)(np.linspace(0, 1, 1024)) * 65535).astype(">u2")
    return struct.pack(">4s4xI", b"curv", len(table)) + bytes(table)


def _cicp(points: CodePoints) -> bytes:
    return struct.pack(">4s4x4B", b"cicp", *points, 0, 1)


def _numbers(kind: bytes, values: Array) -> bytes:
    return kind + bytes(4) + bytes(np.rint(values * 65536).astype(">i4").tobytes())


def _text(text: str) -> bytes:
    return struct.pack(">4s4xII4sII", b"mluc", 1, 12, b"enUS", 2 * len(text), 28) + text.encode("utf-16-be")


def _assembled(tags: dict[bytes, bytes], space: bytes) -> bytes:
    table, content, starts = b"", b"", {}
    for name, tag in tags.items():
        if tag not in starts:
            starts[tag] = 132 + 12 * len(tags) + len(content)
            content += tag + bytes(-len(tag) % 4)
        table += struct.pack(">4sII", name, starts[tag], len(tag))
    size, date = 132 + len(table) + len(content), (2026, 1, 1, 0, 0, 0)
    header = struct.pack(">I4xI4s4s4s6H4s24x", size, 0x04400000, b"mntr", space, b"XYZ ", *date, b"acsp")
    return (header + _numbers(b"", _D50)).ljust(128, b"\0") + len(tags).to_bytes(4) + table + content
