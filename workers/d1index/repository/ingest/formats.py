"""This module tells a data file's format from its name and its first bytes."""

import re

HEAD = 512
UNKNOWN = "application/octet-stream"

_OFFICE = "application/vnd.openxmlformats-officedocument."
_EXTENSIONS = {
    "ASDF": "asdf",
    "application/MATLAB": "m",
    "application/R": "r",
    "application/SAS": "sas",
    "application/fits": "fits fit fts",
    "application/geo+json": "geojson",
    "application/geopackage+sqlite3": "gpkg",
    "application/gpx+xml": "gpx",
    "application/json": "json",
    "application/json-ld": "jsonld",
    "application/mathematica": "nb",
    "application/msword": "doc",
    "application/pdf": "pdf",
    "application/postscript": "ps eps",
    "application/rdf+xml": "rdf owl",
    "application/rtf": "rtf",
    "application/vnd.apache.parquet": "parquet",
    "application/vnd.google-earth.kml+xml": "kml",
    "application/vnd.google-earth.kmz": "kmz",
    "application/vnd.ms-excel": "xls",
    "application/vnd.ms-excel.sheet.binary.macroEnabled.12": "xlsb",
    "application/vnd.ms-powerpoint": "ppt",
    _OFFICE + "presentationml.presentation": "pptx",
    _OFFICE + "spreadsheetml.sheet": "xlsx xlsm",
    _OFFICE + "wordprocessingml.document": "docx",
    "application/x-bzip2": "bz2",
    "application/x-cdf": "cdf",
    "application/x-fasta": "fasta fa fna faa",
    "application/x-gzip": "gz tgz",
    "application/x-hdf": "hdf h4",
    "application/x-hdf5": "h5 hdf5 he5",
    "application/x-ipynb+json": "ipynb",
    "application/x-python": "py",
    "application/x-rar-compressed": "rar",
    "application/x-sh": "sh",
    "application/x-tar": "tar",
    "application/zip": "zip",
    "audio/mpeg": "mp3",
    "audio/x-ms-wma": "wma",
    "audio/x-wav": "wav",
    "http://www.w3.org/TR/rdf-testcases/#ntriples": "nt",
    "image/bmp": "bmp",
    "image/gif": "gif",
    "image/jp2": "jp2",
    "image/jpeg": "jpg jpeg",
    "image/png": "png",
    "image/svg+xml": "svg",
    "image/tiff": "tif tiff",
    "netCDF-3": "nc",
    "netCDF-4": "nc4",
    "nexus/1997": "nex nxs",
    "text/csv": "csv",
    "text/html": "html htm",
    "text/markdown": "md markdown",
    "text/n3": "n3",
    "text/plain": "txt",
    "text/tsv": "tsv tab",
    "text/turtle": "ttl",
    "text/x-rmarkdown": "rmd",
    "text/xml": "xml",
    "video/avi": "avi",
    "video/mp4": "mp4",
    "video/mpeg": "mpg mpeg",
    "video/quicktime": "mov",
    "video/x-ms-wmv": "wmv",
}
_BY_EXTENSION = {extension: name for name, each in _EXTENSIONS.items() for extension in each.split()}

_HDF5 = b"\x89HDF\r\n\x1a\n"
# These are certain, and outrank the name.
_SIGNATURES = {
    b"%PDF-": "application/pdf",
    b"\x89PNG\r\n": "image/png",
    b"\xff\xd8\xff": "image/jpeg",
    b"GIF87a": "image/gif",
    b"GIF89a": "image/gif",
    b"CDF\x01": "netCDF-3",
    b"CDF\x02": "netCDF-3",
    b"\x0e\x03\x13\x01": "application/x-hdf",
    b"MATLAB 7.3": "application/MATLAB-v7.3",
    b"MATLAB 5.0": "application/MATLAB-v7",
    _HDF5: "application/x-hdf5",
}
# Other formats are built on these, so they count only where the name says nothing.
_CONTAINERS = {
    b"II*\0": "image/tiff",
    b"MM\0*": "image/tiff",
    b"PK\3\4": "application/zip",
    b"\x1f\x8b": "application/x-gzip",
    b"SQLite format 3\0": "application/vnd.sqlite3",
    b"<?xml": "text/xml",
    b"\xef\xbb\xbf<?xml": "text/xml",
    b"\xff\xfe": "text/plain",
    b"\xfe\xff": "text/plain",
}
_BINARY = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")


def data_format(path: str, head: bytes) -> str:
    """Return one of DataONE's format ids for data. Never one for science metadata or a resource map."""
    _, dot, extension = path.rpartition("/")[2].lower().rpartition(".")
    named = _BY_EXTENSION.get(extension) if dot else None
    if head.startswith(_HDF5) and named in ("netCDF-3", "netCDF-4"):
        return "netCDF-4"
    text = "text/plain" if head and not _BINARY.search(head) else UNKNOWN
    return _signed(head, _SIGNATURES) or named or _signed(head, _CONTAINERS) or text


def _signed(head: bytes, table: dict[bytes, str]) -> str | None:
    return next((name for start, name in table.items() if head.startswith(start)), None)
