"""Recognise a file's format by its first bytes, so that a refusal can name the format and say how to convert it."""

from __future__ import annotations

import re

from epiloom.errors import InputError, Origin

PARQUET, GRAPHML, GEXF = "a Parquet file", "a GraphML file", "a GEXF file"

_AS_CSV = "Export the table as CSV."
_UNPACK = "Unpack it first."
_AS_GRAPHML = "Export the network as GraphML, GEXF or an edge list."
_FOR_NETWORKS = "It can be the `file` of a network world."
_FOR_REGIONS = "It can give the `names` or the `outline` of regions."
_DOWNLOAD = "Download the file itself, as CSV."

# Each entry is a pattern for the start of the file, the format's name and the advice.
_BINARY = (
    (rb"PAR1[\0-\x08\x15]", PARQUET, _AS_CSV),
    (rb"%PDF-", "a PDF document", "Copy its table into a spreadsheet, and save that as CSV."),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|RIFF....WEBP", "a picture (PNG, JPEG, GIF or WebP)", ""),
    (rb"II[*+]\0|MM\0[*+]", "a TIFF picture or raster", ""),
    (rb"SQLite format 3\0.{52}GP", "a GeoPackage", _FOR_REGIONS),
    (rb"SQLite format 3\0", "an SQLite database", _AS_CSV),
    (rb".{8}DUCK[^ -~]", "a DuckDB database", _AS_CSV),
    (rb"\0\x01\0\0Standard (Jet|ACE)", "an Access database", _AS_CSV),
    (rb"\0\0\x27\x0a", "a shapefile", _FOR_REGIONS),
    (rb"[\x03\x30\x83\x8b].[\x01-\x0c][\x01-\x1f].{8}\0\0", "a dBase table (.dbf)", _AS_CSV),
    (rb"\x89HDF|CDF[\x01\x02\x05]", "a NetCDF or HDF5 file", _AS_CSV),
    (rb"ARROW1\0|FEA1\0", "an Arrow (Feather) file", "Export the table as Parquet or CSV."),
    (rb"RD[XAB][23]\n|X\n\0\0\0[\x02\x03]", "an R data file (.rds or .RData)", "In R, save it with write.csv."),
    (rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\0", "a Stata file", _AS_CSV),
    (rb"\$FL[23]@", "an SPSS file", _AS_CSV),
    (rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB", "a SAS file", _AS_CSV),
    (rb"MATLAB \d\.\d MAT", "a MATLAB file", _AS_CSV),
    (rb"\x93NUMPY", "a NumPy file", "Save it with numpy.savetxt."),
    (rb"\x80[\x04\x05]\x95|\x80[\x02\x03][c}\]]", "a Python pickle", _AS_CSV),
    (rb"\{\\rtf", "a Rich Text (RTF) document", "Save it as plain text."),
    (rb"\xd0\xcf\x11\xe0", "an Excel or Word file", ""),
    (rb"PK\x03\x04", "a zip archive, or a file of Excel or Word", ""),
    (rb"\x1f\x8b", "a gzip archive", _UNPACK),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "a Zstandard archive", _UNPACK),
    (rb".{257}ustar[\0 ][0 ]", "a tar archive", _UNPACK),
)
_TEXT = (
    (r"(?=<).*?<graphml\b", GRAPHML, _FOR_NETWORKS),
    (r"(?=<).*?<gexf\b", GEXF, _FOR_NETWORKS),
    (r"(?=<).*?<(!doctype html|html|table)\b", "a web page (HTML)", _DOWNLOAD),
    (r"<\?xml|<!doctype", "an XML file", _DOWNLOAD),
    (r"\{|\[\s*[{\[]", "a JSON file", _DOWNLOAD),
    (r"version https://git-lfs", "a Git LFS pointer to a file", _DOWNLOAD),
    (r"((creator|version) [^\n]*\n\s*)*graph\s*\[", "a GML network", _AS_GRAPHML),
    (r"\*(vertices|network)\s", "a Pajek network", _AS_GRAPHML),
    (r"(strict\s+)?(di)?graph\b[^\n{,;]*\{", "a Graphviz (DOT) network", _AS_GRAPHML),
)


class FormatError(InputError):
    """A file that is not in the format wanted. `format` is the one that it is in, such as `GRAPHML`."""

    format = ""


def wrong_format(found: str, wanted: str, advice: str, file: str) -> FormatError:
    error = FormatError(f"is {found}, not {wanted}. {advice}".strip(), Origin(file))
    error.format = found
    return error


def refuse_binary(data: bytes, file: str) -> None:
    """Raise a `FormatError` if bytes that should be text are in a known binary format."""
    for pattern, found, advice in _BINARY:
        if re.match(pattern, data[:512], re.DOTALL):
            raise wrong_format(found, "a format that can be read here", advice, file)


def refuse_markup(text: str, file: str) -> None:
    """Raise a `FormatError` if text that should be a table is in another known format, such as JSON."""
    start = text[:4096].lstrip()
    for pattern, found, advice in _TEXT:
        if re.match(pattern, start, re.DOTALL | re.IGNORECASE):
            raise wrong_format(found, "a table", advice, file)
