"""What openpyxl does not tell of a workbook that it only reads."""

import posixpath
import re
import zipfile
from xml.etree import ElementTree

Span = tuple[range, range]  # rows counted from 1, and columns from 0


def awaits_calculation(archive: zipfile.ZipFile) -> bool:
    """Whether its writer asks for all formulas to be calculated. openpyxl assumes that it does."""
    settings = _part(archive, _book(archive)).find("{*}calcPr")
    return settings is not None and settings.get("fullCalcOnLoad") in ("1", "true")


def merged_cells(archive: zipfile.ZipFile, title: str) -> list[Span]:
    book = _book(archive)
    sheet = next(s for s in _part(archive, book).iterfind(".//{*}sheet") if s.get("name") == title)
    link = next(value for key, value in sheet.items() if key.endswith("}id"))
    text = archive.read(_target(archive, book, "Id", link))
    found = re.findall(rb"""<(?:\w+:)?mergeCell\s+ref=["'](\w+:\w+)""", text)
    return [span(cells.decode()) for cells in found]


def span(cells: str) -> Span:
    """The rows and the columns of a range such as B1:C2."""
    from openpyxl.utils import range_boundaries

    left, top, right, bottom = range_boundaries(cells)
    return range(top, bottom + 1), range(left - 1, right)


def _book(archive: zipfile.ZipFile) -> str:
    return _target(archive, "", "Type", "/officeDocument")


def _target(archive: zipfile.ZipFile, source: str, key: str, value: str) -> str:
    """The part that the part `source` links to, by the end of one of the link's attributes."""
    folder, name = posixpath.split(source)
    links = _part(archive, posixpath.join(folder, "_rels", f"{name}.rels"))
    link = min(
        (k for k in links if k.attrib[key].endswith(value)), key=lambda k: len(k.attrib[key])
    )
    return posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/")


def _part(archive: zipfile.ZipFile, name: str) -> ElementTree.Element:
    return ElementTree.fromstring(archive.read(name))
