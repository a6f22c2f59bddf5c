"""The header of a JPEG XL codestream.

imagecodecs gives and takes pixels alone: no size before decoding, depth, colour space or premultiplied alpha.
"""

from dataclasses import dataclass

import numpy as np

from tvcli.files.images.profiles import D65, PRIMARIES, CodePoints, code_points_in, is_only_code_points, profile_of

# A field has four forms, each an offset and a count of bits.
_Forms = tuple[tuple[int, int], ...]
_SIDE = ((1, 9), (1, 13), (1, 18), (1, 30))
_ENUM = ((0, 0), (1, 0), (2, 4), (18, 6))
_CHROMATICITY = ((0, 19), (1 << 19, 19), (1 << 20, 20), (1 << 21, 21))
_RATIOS = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))
_ALPHA = 0
_GREY = 1
_XYB = 2
_CUSTOM = 2
_DCI = 11
_WHITES = {1: D65, 10: (1 / 3, 1 / 3), _DCI: PRIMARIES[11][6:]}
_CURVES = (1, 8, 13, 16, 17, 18)


class _Bits:
    """Fields from the lowest bit of each byte up."""

    def __init__(self, content: bytes) -> None:
        self.number, self.size, self.at = int.from_bytes(content, "little"), 8 * len(content), 0

    def take(self, count: int = 1) -> int:
        self.at += count
        if self.at > self.size:
            raise ValueError("its header ends early")
        return self.number >> (self.at - count) & ((1 << count) - 1)

    def field(self, forms: _Forms = _ENUM) -> int:
        offset, count = forms[self.take(2)]
        return offset + self.take(count)

    def put(self, value: int, count: int = 1) -> None:
        self.number, self.size = self.number | value << self.size, self.size + count

    def put_enum(self, value: int) -> None:
        form = min(value, 2) + (value >= 18)
        self.put(form | (value - _ENUM[form][0]) << 2, 2 + _ENUM[form][1])


@dataclass
class ImageHeader:
    """`profile` is that of a named colour space; one that `has_icc` is in the stream.

    `colour_bits` is its place in the header, and `depth_bit` that of the samples' depth.
    """

    rows: int
    columns: int
    orientation: int = 1
    is_animation: bool = False
    bits: int = 8
    has_alpha: bool = False
    has_other_channels: bool = False
    has_light_levels: bool = False
    premultiplied: bool = False
    premultiplied_bit: int | None = None
    is_lossy: bool = True
    is_grey: bool = False
    has_icc: bool = False
    profile: bytes | None = None
    colour_bits: range = range(0)
    depth_bit: int = 0


def _size(bits: _Bits) -> tuple[int, int]:
    is_small = bits.take()

    def side() -> int:
        return 8 * (bits.take(5) + 1) if is_small else bits.field(_SIDE)

    rows, ratio = side(), bits.take(3)
    return rows, rows * _RATIOS[ratio - 1][0] // _RATIOS[ratio - 1][1] if ratio else side()


def _skip_preview(bits: _Bits) -> None:
    forms = ((16, 0), (32, 0), (1, 5), (33, 9)) if bits.take() else ((1, 6), (65, 8), (321, 10), (1345, 12))
    bits.field(forms)
    if not bits.take(3):
        bits.field(forms)


def _depth(bits: _Bits) -> int:
    if not bits.take():
        return bits.field(((8, 0), (10, 0), (12, 0), (1, 6)))
    count, _exponent = bits.field(((32, 0), (16, 0), (24, 0), (1, 6))), bits.take(4)
    return count


def _is_alpha(bits: _Bits, header: ImageHeader) -> bool:
    """Read an extra channel, or only its kind if it is not alpha."""
    if bits.take():
        return True
    if bits.field() != _ALPHA:
        return False
    _depth(bits)
    bits.field(((0, 0), (3, 0), (4, 0), (1, 3)))  # its subsampling
    bits.take(8 * bits.field(((0, 0), (0, 4), (16, 5), (48, 10))))  # its name
    header.premultiplied_bit, header.premultiplied = bits.at, bool(bits.take())
    return True


def _colours(bits: _Bits, header: ImageHeader) -> None:
    def chromaticities(count: int) -> tuple[float, ...]:
        packed = [bits.field(_CHROMATICITY) for _ in range(2 * count)]
        return tuple((value >> 1 ^ -(value & 1)) / 1e6 for value in packed)

    if bits.take():
        return
    header.has_icc, space = bool(bits.take()), bits.field()
    header.is_grey = space == _GREY
    if header.has_icc or space == _XYB:
        return
    white = chromaticities(1) if (code := bits.field()) == _CUSTOM else _WHITES[code]
    code = 1 if header.is_grey else bits.field()
    primaries = (*(chromaticities(3) if code == _CUSTOM else PRIMARIES[code][:6]), *white)
    gamma, curve = (1e7 / bits.take(24), 0) if bits.take() else (None, bits.field())
    bits.field()  # the rendering intent
    named = next((code for code, known in PRIMARIES.items() if known == primaries), 0)
    header.profile = profile_of(CodePoints(named, curve), header.is_grey, None if named else primaries, gamma)


def parsed(stream: bytes) -> ImageHeader:
    bits = _Bits(stream[: 1 << 14])
    if bits.take(16) != 0x0AFF:
        raise ValueError("it has no codestream")
    header = ImageHeader(*_size(bits))
    if bits.take():
        return header
    if has_extra_fields := bits.take():
        header.orientation = bits.take(3) + 1
        if bits.take():
            _size(bits)
        if bits.take():
            _skip_preview(bits)
        if bits.take():
            header.is_animation = True
            return header
    header.depth_bit = bits.at
    header.bits, _ = _depth(bits), bits.take()
    extras = bits.field(((0, 0), (1, 0), (2, 4), (1, 12)))
    header.has_alpha = extras == 1 and _is_alpha(bits, header)
    if extras > header.has_alpha:
        header.has_other_channels = True
        return header
    header.is_lossy, start = bool(bits.take()), bits.at
    _colours(bits, header)
    header.colour_bits = range(start, bits.at)
    header.has_light_levels = bool(has_extra_fields and not bits.take())
    return header


def in_12_bits(stream: bytes, header: ImageHeader) -> bytes:
    """Have a lossy stream of 8 or 10 bits decoded to 12. No deeper form of the field is as short, so nothing moves."""
    at, length = header.depth_bit + 1, header.depth_bit // 8 + 2
    start = int.from_bytes(stream[:length], "little") & ~(0b11 << at) | 0b10 << at
    return start.to_bytes(length, "little") + stream[length:]


def with_profile(stream: bytes, profile: bytes | None) -> bytes:
    """Give a lossless stream, fresh from the encoder, its colour space. The frames do not depend on it."""
    header, old, new = parsed(stream), _Bits(stream[:64]), _Bits(b"")
    points = code_points_in(profile) or CodePoints()
    is_named = profile is None or (
        is_only_code_points(profile) and points.primaries in (1, 9, 11, 12) and points.curve in _CURVES
    )
    new.put(old.take(header.colour_bits.start), header.colour_bits.start)
    new.put(0 if is_named else 0b10, 2)
    new.put_enum(header.is_grey)
    if is_named:
        new.put_enum(_DCI if points.primaries == _DCI else 1)
        if not header.is_grey:
            new.put_enum(min(points.primaries, _DCI))
        new.put(0)
        new.put_enum(points.curve)
        new.put_enum(1)
    old.take(len(header.colour_bits))
    new.put(old.take(3), 3)  # no extensions, and the default transforms
    if profile and not is_named:
        _put_profile(new, profile)
    return new.number.to_bytes(-(-new.size // 8), "little") + stream[-(-old.at // 8) :]


def _varint(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + _varint(value >> 7)


def _put_profile(bits: _Bits, profile: bytes) -> None:
    """Store a profile in the plainest way: its header less the one predicted, then the rest, at 8 bits a byte."""
    guess = bytearray(128)
    guess[:4], guess[8], guess[12:24], guess[36:40] = len(profile).to_bytes(4), 4, b"mntrRGB XYZ ", b"acsp"
    guess[68:84] = b"\0\0\xf6\xd6\0\1\0\0\0\0\xd3\x2d" + profile[4:8]
    for start, rest in ((b"A", b"PPL"), (b"M", b"SFT"), (b"SG", b"I "), (b"SU", b"NW")):
        if profile.startswith(start, 40):
            guess[44 - len(rest) : 44] = rest
    commands = b"\0\1" + _varint(len(profile) - 128)  # no table of tags; insert
    residue = bytes((ours - guessed) % 256 for ours, guessed in zip(profile[:128], guess, strict=True))
    coded = _varint(len(profile)) + _varint(len(commands)) + commands + residue + profile[128:]
    bits.put(3 | (len(coded) & 0xFFF) << 2, 14)
    for shift in range(12, len(coded).bit_length(), 8):
        bits.put(1 | (len(coded) >> shift & 0xFF) << 1, 9)
    bits.put(0)
    # No LZ77, one context, a prefix code of plain tokens, 256 symbols; of 18 code lengths only the 11th, 8, is used.
    for value, count in ((0, 1), (1, 3), (1, 1), (15, 4), (1, 1), (7, 4), (127, 7), (0, 22), (7, 4), (0, 14)):
        bits.put(value, count)
    mirrored = np.packbits(np.unpackbits(np.frombuffer(coded, np.uint8)), bitorder="little")
    bits.put(int.from_bytes(mirrored.tobytes(), "little"), 8 * len(coded))
