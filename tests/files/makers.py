"""Small files in the formats that have no writer here. The two HEIC samples hold `RAMP`, encoded by libheif."""

import struct
from pathlib import Path

import imagecodecs
import numpy as np
import tifffile
from pydicom import Dataset, uid
from pydicom.encaps import encapsulate

from tvcli.files.images import probe, read_picture

SAMPLES = Path(__file__).parent.parent / "samples"
_Y, _X = np.mgrid[:32, :48]
RAMP = np.dstack([_X * 5, _Y * 7, np.full_like(_X, 60)]).astype(np.uint8)


def noise(*shape, dtype="uint16", top=200):
    return np.random.default_rng(0).integers(1, top, shape).astype(dtype)


def dng(path, mosaic, orientation=1):
    """An RGGB sensor with sRGB's primaries, black at 100 and white at 4100."""
    to_camera = [3.2406, -1.5372, -0.4986, -0.9689, 1.8758, 0.0415, 0.0557, -0.204, 1.057]
    tags = [
        (271, 2, 0, "Maker"),
        (274, 3, 1, orientation),
        (33421, 3, 2, (2, 2)),
        (33422, 1, 4, b"\0\1\1\2"),
        (50706, 1, 4, b"\1\4\0\0"),
        (50714, 3, 1, 100),
        (50717, 3, 1, 4100),
        (50721, 10, 9, [part for value in to_camera for part in (round(value * 10_000), 10_000)]),
        (50728, 5, 3, (1, 1) * 3),
    ]
    tifffile.imwrite(path, mosaic, photometric="cfa", metadata=None, extratags=tags)


def dicom(path, frames, photometric="MONOCHROME2", bits=None, syntax=None, encode=None, **attributes):
    data = Dataset()
    data.SOPClassUID, data.SOPInstanceUID, data.PatientName = uid.CTImageStorage, "1.2.3", "Doe^Jane"
    data.set_pixel_data(frames, photometric, bits or 8 * frames.itemsize, generate_instance_uid=False)
    data.update(attributes)
    if syntax:
        data.PixelData = encapsulate([bytes(encode(frame)) for frame in frames])
        data.file_meta.TransferSyntaxUID = syntax
    data.save_as(path, enforce_file_format=True)


def lif(path, *images):
    """Each image is its name, its axes and its samples. Every step is 0.25 µm, and Z's 0.5."""
    elements, blocks = "", b""
    for index, (name, axes, samples) in enumerate(images):
        strides, sizes = dict(zip(axes, samples.strides, strict=True)), dict(zip(axes, samples.shape, strict=True))
        channels = "".join(
            f'<ChannelDescription DataType="0" ChannelTag="0" Resolution="12" BytesInc="{c * strides.get("C", 0)}" '
            'NameOfMeasuredQuantity="" Min="0" Max="4095" Unit="" LUTName="Gray" IsLUTInverted="0" BitInc="0"/>'
            for c in range(sizes.pop("C", 1))
        )
        dimensions = "".join(
            f'<DimensionDescription DimID="{" XYZT".index(axis)}" NumberOfElements="{size}" Origin="0" Unit="m" '
            f'Length="{(size - 1) * (5e-7 if axis == "Z" else 2.5e-7)}" BitInc="0" BytesInc="{strides[axis]}"/>'
            for axis, size in sizes.items()
        )
        elements += (
            f'<Element Name="{name}"><Data><Image><ImageDescription><Channels>{channels}</Channels><Dimensions>'
            f"{dimensions}</Dimensions></ImageDescription><Attachment><ATLConfocalSettingDefinition NumericalAperture="
            f'"1.3"/></Attachment></Image></Data><Memory Size="{samples.nbytes}" MemoryBlockID="B{index}"/></Element>'
        )
        blocks += struct.pack("<IIBQBI", 0x70, 18, 0x2A, samples.nbytes, 0x2A, 2)
        blocks += f"B{index}".encode("utf-16-le") + samples.tobytes()
    xml = f'<LMSDataContainerHeader Version="2"><Element Name="all"><Children>{elements}</Children></Element>'
    xml += "</LMSDataContainerHeader>"
    Path(path).write_bytes(
        struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le") + blocks
    )


def czi(path, blocks, compression=0):
    """Each block is its place, such as {"S": 1, "X": 8}, and its samples: 16-bit grey, or 8-bit RGB."""

    def segment(name, content):
        content += bytes(-len(content) % 32)
        return struct.pack("<16sqq", name, len(content), len(content)) + content

    def encoded(samples):
        if compression == 4:
            return bytes(imagecodecs.jpegxr_encode(samples, 1.0))
        plain = (samples[..., ::-1] if samples.ndim == 3 else samples).tobytes()
        return b"\3\1\1" + imagecodecs.zstd_encode(plain[::2] + plain[1::2]) if compression == 6 else plain

    body, entries = b"", b""
    for place, samples in blocks:
        sizes, place = {"X": samples.shape[1], "Y": samples.shape[0]}, {"X": 0, "Y": 0} | place
        kind = 3 if samples.ndim == 3 else 1
        entry = struct.pack("<2siqii6xi", b"DV", kind, 544 + len(body), 0, compression, len(place))
        for axis, start in place.items():
            entry += struct.pack("<4siifi", axis.encode(), start, sizes.get(axis, 1), 0, sizes.get(axis, 1))
        content = encoded(samples)
        body += segment(
            b"ZISRAWSUBBLOCK", (struct.pack("<iiq", 0, 0, len(content)) + entry).ljust(256, b"\0") + content
        )
        entries += entry
    xml = (
        b'<ImageDocument><Metadata><Scaling><Items><Distance Id="X"><Value>2.5e-7</Value></Distance>'
        b'<Distance Id="Z"><Value>5e-7</Value></Distance></Items></Scaling></Metadata></ImageDocument>'
    )
    metadata = segment(b"ZISRAWMETADATA", struct.pack("<ii248x", len(xml), 0) + xml)
    header = struct.pack("<ii40xiqqiq", 1, 0, 0, 544 + len(body) + len(metadata), 544 + len(body), 0, 0)
    directory = segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(blocks)) + entries)
    Path(path).write_bytes(segment(b"ZISRAWFILE", header.ljust(512, b"\0")) + body + metadata + directory)


def nd2(path, samples, has_dyes=True):
    """`samples` is 16-bit (positions, slices, rows, columns, channels)."""

    def xml(name, value):
        if isinstance(value, dict):
            return f'<{name} runtype="CLxListVariant">{"".join(xml(*each) for each in value.items())}</{name}>'
        kind = {bool: "bool", int: "lx_int32", float: "double", str: "CLxStringW"}[type(value)]
        return f'<{name} runtype="{kind}" value="{value}"/>'

    def chunk(name, content, room=4072):
        return struct.pack("<IIQ", 0x0ABECEDA, room, len(content)) + name.ljust(room, b"\0") + content

    positions, slices, rows, columns, channels = samples.shape
    attributes = {"uiWidth": columns, "uiHeight": rows, "uiComp": channels, "uiWidthBytes": 2 * columns * channels}
    attributes |= {"uiBpcInMemory": 16, "uiBpcSignificant": 12, "uiSequenceCount": positions * slices}
    dye = {"pFluorescentProbe": {"m_sName": "dye"}} if has_dyes else {}
    planes = {"uiCount": channels, "sPlaneNew": {f"a{c}": {"sDescription": f"dye {c}"} | dye for c in range(channels)}}
    picture = {"bCalibrated": True, "dCalibration": 0.25, "dObjectiveNA": 1.3, "sPicturePlanes": planes}
    depth = {"eType": 4, "uLoopPars": {"uiCount": slices, "dZStep": 0.5}}
    points = {"Points": {f"p{index}": {"dPosX": 1.0 * index} for index in range(positions)}}
    loops = {"eType": 2, "uLoopPars": points, "ppNextLevelEx": {"next": depth}}
    described = {b"ImageAttributesLV!": attributes, b"ImageMetadataSeqLV|0!": picture, b"ImageMetadataLV!": loops}
    parts = {name: xml("variant", value).encode() for name, value in described.items()}
    for index, frame in enumerate(samples.reshape(-1, rows, columns, channels)):
        parts[b"ImageDataSeq|%d!" % index] = bytes(8) + frame.tobytes()
    file, table = chunk(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0"), 32), b""
    for name, content in parts.items():
        table += name + struct.pack("<QQ", len(file), len(content))
        file += chunk(name, content)
    table += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(file))
    Path(path).write_bytes(file + chunk(b"ND2 FILEMAP SIGNATURE NAME 0001!", table, 32))


def loaded(path, series=None):
    """Read a picture, and check what its header promised."""
    picture = read_picture(Path(path), 10**6, series)
    assert probe(Path(path), series).shape == picture.pixels.shape
    return picture


def ngff_image(group, values, scale=None, shift=None):
    """Make a Zarr group an image of one level, whose axes are the last of t, c, z, y and x, in seconds and µm."""
    kinds = {"t": {"type": "time", "unit": "second"}, "c": {"type": "channel"}}
    axes = [
        {"name": name} | kinds.get(name, {"type": "space", "unit": "micrometer"}) for name in "tczyx"[-values.ndim :]
    ]
    steps = [{"type": "scale", "scale": scale or [1] * values.ndim}]
    steps += [{"type": "translation", "translation": shift}] if shift else []
    group.create_array("0", data=values)
    ome = {"multiscales": [{"axes": axes, "datasets": [{"path": "0", "coordinateTransformations": steps}]}]}
    group.attrs.update({"ome": ome | {"version": "0.5"}} if group.metadata.zarr_format == 3 else ome)
    return group
