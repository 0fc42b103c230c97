"""The headers that follow from a file's name."""

import mimetypes
import os
import re
import unicodedata
from functools import cache
from urllib.parse import quote

from rakuda.errors import Headers, with_defaults
from rakuda.responses.headers import with_charset
from rakuda.responses.simple import BYTES

# What Python's table lacks or has otherwise in some version that we support.
_TYPES = {
    ".7z": "application/x-7z-compressed",
    ".aac": "audio/aac",
    ".apk": "application/vnd.android.package-archive",
    ".apng": "image/apng",
    ".atom": "application/atom+xml",
    ".avif": "image/avif",
    ".br": BYTES,
    ".bz2": "application/x-bzip2",
    ".cjs": "text/javascript",
    ".docx": "application/vnd.openxmlformats-officedocument.wordprocessingml.document",
    ".eot": "application/vnd.ms-fontobject",
    ".epub": "application/epub+zip",
    ".flac": "audio/flac",
    ".geojson": "application/geo+json",
    ".glb": "model/gltf-binary",
    ".gltf": "model/gltf+json",
    ".gpx": "application/gpx+xml",
    ".gz": "application/gzip",
    ".ics": "text/calendar",
    ".jfif": "image/jpeg",
    ".js": "text/javascript",
    ".jsonl": "application/jsonl",
    ".jsonld": "application/ld+json",
    ".jxl": "image/jxl",
    ".kml": "application/vnd.google-earth.kml+xml",
    ".kmz": "application/vnd.google-earth.kmz",
    ".log": "text/plain",
    ".m4a": "audio/mp4",
    ".m4s": "video/iso.segment",
    ".m4v": "video/mp4",
    ".map": "application/json",
    ".markdown": "text/markdown",
    ".md": "text/markdown",
    ".mid": "audio/midi",
    ".midi": "audio/midi",
    ".mjs": "text/javascript",
    ".mkv": "video/matroska",
    ".mpd": "application/dash+xml",
    ".ndjson": "application/x-ndjson",
    ".odg": "application/vnd.oasis.opendocument.graphics",
    ".odp": "application/vnd.oasis.opendocument.presentation",
    ".ods": "application/vnd.oasis.opendocument.spreadsheet",
    ".odt": "application/vnd.oasis.opendocument.text",
    ".oga": "audio/ogg",
    ".ogg": "audio/ogg",
    ".ogv": "video/ogg",
    ".otf": "font/otf",
    ".parquet": "application/vnd.apache.parquet",
    ".pptx": "application/vnd.openxmlformats-officedocument.presentationml.presentation",
    ".rar": "application/vnd.rar",
    ".rss": "application/rss+xml",
    ".rst": "text/x-rst",
    ".rtf": "application/rtf",
    ".sql": "application/sql",
    ".tgz": "application/gzip",
    ".toml": "application/toml",
    ".ts": "video/mp2t",
    ".ttc": "font/collection",
    ".ttf": "font/ttf",
    ".usdz": "model/vnd.usdz+zip",
    ".weba": "audio/webm",
    ".webmanifest": "application/manifest+json",
    ".webp": "image/webp",
    ".wmv": "video/x-ms-wmv",
    ".woff": "font/woff",
    ".woff2": "font/woff2",
    ".xhtml": "application/xhtml+xml",
    ".xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    ".xml": "application/xml",
    ".xslt": "application/xslt+xml",
    ".xz": "application/x-xz",
    ".yaml": "application/yaml",
    ".yml": "application/yaml",
    ".zst": "application/zstd",
}
# Browsers differ on escapes inside the quotes, and some decode "%" there (RFC 6266, appendix D).
_NOT_PLAIN = re.compile(r'[^\x20-\x7e]|["%;]')


@cache
def _known_types() -> dict[str, str]:
    # Python's own table rather than the machine's, so that every machine answers alike.
    return mimetypes.MimeTypes().types_map[True] | _TYPES


def content_headers(
    name: str, content_type: str | None, download: bool | str, headers: Headers | None
) -> list[tuple[str, str]]:
    """The type and disposition of a body, whose own `name` may be empty, and then `headers`."""
    saved_as = download if isinstance(download, str) and download else name
    media_type = content_type or media_type_of(name)
    if not content_type and media_type == BYTES:  # an upload is often stored under a key
        media_type = media_type_of(saved_as)
    fields = [("Content-Type", with_charset(media_type))]
    if download is not False:
        fields.append(("Content-Disposition", attachment(saved_as) if saved_as else "attachment"))
    return with_defaults(fields, headers) if headers else fields


def media_type_of(name: str) -> str:
    """By the last extension alone: a .tar.gz is a gzip file, not an encoded tar file."""
    return _known_types().get(os.path.splitext(name)[1].lower(), BYTES)


def attachment(name: str) -> str:
    """The Content-Disposition that saves a file as `name`, which may be any text."""
    name = "".join(char if char.isprintable() and char not in "/\\" else "_" for char in name)
    letters = (
        char for char in unicodedata.normalize("NFD", name) if not unicodedata.combining(char)
    )
    plain = _NOT_PLAIN.sub("_", "".join(letters))
    if plain == name:
        return f'attachment; filename="{name}"'
    return f"attachment; filename=\"{plain}\"; filename*=UTF-8''{quote(name, safe='')}"
