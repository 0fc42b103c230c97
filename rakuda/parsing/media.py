"""Media types and charsets."""

import codecs
import json
import re
from encodings.aliases import aliases
from wsgiref.types import WSGIEnvironment

from multipart import header_unquote  # type: ignore[import-untyped]

from rakuda.errors import BadRequest, UnsupportedMediaType, exempt

URLENCODED = "application/x-www-form-urlencoded"
MULTIPART = "multipart/form-data"

# Python also has codecs that are no charsets (zlib, punycode), and it remembers every name it
# is asked for. So a client's word reaches the codec registry only through this table.
_CHARSET = re.compile(
    r"utf_(8|16|32)|ascii|latin_1|iso8859|cp\d|koi8|mac_|gb|big5|euc_|shift_jis|tis_620"
    r"|iso2022_jp$"  # some bytes crash the decoder of a later variant
)
_CODECS = {
    name.replace("_", ""): codec
    for alias, codec in (*aliases.items(), ("koi8u", "koi8_u"), ("windows874", "cp874"))
    if _CHARSET.match(codec)
    for name in (alias.lower(), codec)
}
# RFC 9110, section 5.6.6. A bare value runs to the semicolon, so that none is silently cut.
_PARAMETER = re.compile(r';[ \t]*([^\s;="]+)[ \t]*=[ \t]*("(?:\\.|[^"\\])*"|[^;]*)')
_one_plain_parameter = re.compile(r" ?([a-z]+)=([\w-]+)", re.ASCII).fullmatch
_BARE_END = re.compile(r"[,\s]")
_PUNCTUATION = str.maketrans("", "", "-_ '")


def parse_content_type(header: str) -> tuple[str, dict[str, str]]:
    """The lower-case media type and its parameters."""
    media_type, _, rest = header[:1024].partition(";")
    if not rest:
        return media_type.strip().lower(), {}
    if plain := _one_plain_parameter(rest):
        return media_type.strip().lower(), {plain[1]: plain[2]}
    parameters = {
        # A comma starts a second header of the same name.
        name: header_unquote(value) if value[0] == '"' else _BARE_END.split(value)[0]
        for name, value in raw_parameters(rest).items()
    }
    return media_type.strip().lower(), parameters


def raw_parameters(text: str) -> dict[str, str]:
    """The `name=value; ...` of a header by lower-case name, each value with its quotes."""
    pairs = _PARAMETER.findall(";" + text)
    return {name.lower(): value.rstrip(" \t") for name, value in pairs if value}


def is_json(media_type: str) -> bool:
    return media_type == "application/json" or media_type.endswith("+json")


def find_codec(charset: str | None, default: str = "utf_8") -> str:
    if not charset:
        return default
    codec = _CODECS.get(charset.lower().translate(_PUNCTUATION))
    if codec is None:
        raise exempt(UnsupportedMediaType("The declared charset is not supported; send UTF-8."))
    return codec


def marked_codec(data: bytes) -> str | None:
    """The codec that a byte-order mark, or the zero bytes of a wide ASCII character, reveal."""
    codec = json.detect_encoding(data)
    return None if codec == "utf-8" else codec


def require_no_content_coding(environ: WSGIEnvironment) -> None:
    coding = environ.get("HTTP_CONTENT_ENCODING", "").lower()
    if coding and any(name in coding for name in ("gzip", "deflate", "br", "zstd", "compress")):
        raise exempt(UnsupportedMediaType("Send the body uncompressed."))


def decode_text(data: bytes, codec: str, what: str) -> str:
    try:
        return data.decode(codec)
    except UnicodeError:
        name = codecs.lookup(codec).name.upper().removesuffix("-SIG")
        raise exempt(BadRequest(f"{what} is not valid {name}.")) from None


def environ_key(header: str) -> str:
    return "HTTP_" + header.upper().replace("-", "_")


def header_text(value: str) -> str:
    """A header value as its sender meant it: UTF-8 if it is that, else WSGI's Latin-1."""
    if value.isascii():
        return value
    try:
        return value.encode("latin-1").decode()
    except UnicodeError:
        return value
