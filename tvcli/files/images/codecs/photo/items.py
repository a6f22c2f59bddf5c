"""The items of an AVIF file: its images and metadata, with their properties. The decoder gives only pixels."""

import struct
from dataclasses import dataclass, field

from tvcli.files.images.codecs.photo.boxes import Content, box, boxes

_ESSENTIAL = (b"av1C", b"clap", b"irot", b"imir")


@dataclass
class Item:
    """`label` is the content type of a `mime` item. `references` gives the numbers of other items, by kind."""

    kind: bytes
    content: bytes = b""
    label: bytes = b""
    properties: list[tuple[bytes, bytes]] = field(default_factory=list)
    references: dict[bytes, list[int]] = field(default_factory=dict)


class _Fields:
    """The numbers in a box that starts with a version and flags."""

    def __init__(self, content: Content) -> None:
        self.rest, self.version, self.flags = content[4:], content[0], content[3]

    def take(self, size: int) -> int:
        if size > len(self.rest):
            raise ValueError("a box ends early")
        number, self.rest = int.from_bytes(self.rest[:size]), self.rest[size:]
        return number

    def number(self, wide_from: int) -> int:
        """Take a field that is 32 bits wide from this version on, and 16 before."""
        return self.take(4 if self.version >= wide_from else 2)


def parsed(file: bytes) -> tuple[dict[int, Item], int]:
    """Return the items by number, and the number of the main one."""
    meta = dict(boxes(dict(boxes(file)).get(b"meta", b"")[4:]))
    if missing := {b"pitm", b"iinf", b"iloc", b"iprp"} - meta.keys():
        raise ValueError(f"it has no {min(missing).decode()} box")
    items, listing = {}, _Fields(meta[b"iinf"])
    listing.number(1)
    for _, content in boxes(listing.rest):
        entry = _Fields(content)
        number, label = entry.number(3), bytes(entry.rest[6:]).partition(b"\0")[2].partition(b"\0")[0]
        items[number] = Item(bytes(entry.rest[2:6]), label=label)
    _locate(items, _Fields(meta[b"iloc"]), file, meta.get(b"idat", b""))
    for kind, content in boxes(meta.get(b"iref", b"")[4:]):
        entry = _Fields(bytes(meta[b"iref"][:4]) + content)
        source = entry.number(1)
        items[source].references[kind] = [entry.number(1) for _ in range(entry.take(2))]
    groups = dict(boxes(meta[b"iprp"]))
    properties, links = [(kind, bytes(content)) for kind, content in boxes(groups[b"ipco"])], _Fields(groups[b"ipma"])
    size, mask = (2, 0x7FFF) if links.flags & 1 else (1, 0x7F)
    for _ in range(links.take(4)):
        item, places = items[links.number(1)], [links.take(size) & mask for _ in range(links.take(1))]
        item.properties = [properties[place - 1] for place in places if place]
    return items, _Fields(meta[b"pitm"]).number(1)


def _locate(items: dict[int, Item], table: _Fields, file: bytes, inline: Content) -> None:
    (offset_size, length_size), (base_size, index_size) = divmod(table.take(1), 16), divmod(table.take(1), 16)
    for _ in range(table.number(2)):
        item, holder = items[table.number(2)], inline if table.version and table.take(2) & 15 else file
        table.take(2)
        base = table.take(base_size)
        for _ in range(table.take(2)):
            table.take(index_size if table.version else 0)
            start, length = base + table.take(offset_size), table.take(length_size)
            if start + length > len(holder) or len(item.content) > len(file):
                raise ValueError("it ends early")
            item.content += holder[start : start + length]


def assembled(brands: Content, items: dict[int, Item], main: int) -> bytes:
    """Return a file of these items, with `brands` in its `ftyp` box."""
    version_0, count = bytes(4), len(items).to_bytes(2)
    properties = list(dict.fromkeys(each for item in items.values() for each in item.properties))
    entries, links, references = [], [], []
    for number, item in items.items():
        label = item.label + b"\0" if item.label else b""
        entries.append(box(b"infe", struct.pack(">B3xH2x4sx", 2, number, item.kind), label))
        if places := bytes(properties.index(each) + 1 | 0x80 * (each[0] in _ESSENTIAL) for each in item.properties):
            links.append(struct.pack(">HB", number, len(places)) + places)
        for kind, others in item.references.items():
            references.append(box(kind, struct.pack(f">{2 + len(others)}H", number, len(others), *others)))

    def front(start: int) -> bytes:
        extents = []
        for number, item in items.items():
            extents.append(struct.pack(">H2xHII", number, 1, start, len(item.content)))
            start += len(item.content)
        return box(b"ftyp", brands) + box(
            b"meta",
            version_0,
            box(b"hdlr", bytes(8), b"pict", bytes(13)),
            box(b"pitm", version_0, main.to_bytes(2)),
            box(b"iloc", version_0, b"\x44\0", count, *extents),
            box(b"iinf", version_0, count, *entries),
            box(b"iref", version_0, *references) if references else b"",
            box(
                b"iprp",
                box(b"ipco", *(box(*each) for each in properties)),
                box(b"ipma", version_0, len(links).to_bytes(4), *links),
            ),
        )

    return front(len(front(0)) + 8) + box(b"mdat", *(item.content for item in items.values()))
