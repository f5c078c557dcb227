"""VTK's XML files: an image of cell data for each frame, and a collection that gives their times."""

from base64 import b64encode
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from biofilm_abm.results.files import write_bytes


def write_image(
    path: Path,
    origin: Sequence[float],
    spacing: Sequence[float],
    shape: Sequence[int],
    arrays: Iterable[tuple[str, np.ndarray]],
) -> None:
    """Write a .vti file. `origin` and `shape` are in the order x, y(, z), and the arrays (z,) y, x."""
    extent = " ".join(f"0 {cells}" for cells in (*shape, 0)[:3])
    corner = " ".join(map(str, (*origin, 0.0)[:3]))
    root = Element(
        "VTKFile", type="ImageData", version="1.0", byte_order="LittleEndian", header_type="UInt64"
    )
    image = SubElement(
        root, "ImageData", WholeExtent=extent, Origin=corner, Spacing=" ".join(map(str, spacing))
    )
    cells = SubElement(SubElement(image, "Piece", Extent=extent), "CellData")
    for name, values in arrays:
        content = values.astype("<f8").tobytes()
        array = SubElement(cells, "DataArray", type="Float64", Name=name, format="binary")
        array.text = b64encode(len(content).to_bytes(8, "little") + content).decode()
    write_bytes(path, tostring(root, xml_declaration=True, encoding="utf-8"))


def write_collection(path: Path, images: Mapping[float, str]) -> None:
    """Write a .pvd file from the time and the relative path of each image."""
    root = Element("VTKFile", type="Collection", version="1.0")
    collection = SubElement(root, "Collection")
    for time, name in images.items():
        SubElement(collection, "DataSet", timestep=str(time), file=name)
    write_bytes(path, tostring(root, xml_declaration=True, encoding="utf-8"))
