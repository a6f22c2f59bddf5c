"""A picture's provenance in XMP, where a format has no place of its own for it, or another program has taken that."""

import re
from html import escape

_PACKET = (
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
    b"</rdf:RDF></x:xmpmeta>"
)
_OURS = (
    b'<rdf:Description rdf:about="" xmlns:tvrestore="urn:tvrestore:1">'
    b"<tvrestore:History>%b</tvrestore:History></rdf:Description>"
)


def is_ours(field: object) -> bool:
    """Say whether a field is empty or holds only our own lines, so that one more changes nothing for its readers."""
    return not field or (isinstance(field, str) and all(line.startswith("tvrestore ") for line in field.splitlines()))


def with_provenance(xmp: bytes | None, line: str) -> bytes:
    """Return the packet with one more line in `tvrestore:History`. One that is not RDF stays as it is."""
    text, xmp = escape(line).encode(), xmp or _PACKET
    if b"</tvrestore:History>" in xmp:
        return xmp.replace(b"</tvrestore:History>", b"\n" + text + b"</tvrestore:History>", 1)
    return re.sub(rb"(?=</rdf:RDF\s*>)", lambda _: _OURS % text, xmp, count=1)
