"""From bytes to text.

The encoding is the first of these that applies: a byte-order mark, the user's option, an XML
declaration, the zero bytes of UTF-16, and valid UTF-8. Failing all, a code page is guessed, with a warning.
"""

import codecs
import re
import unicodedata
import warnings
from pathlib import Path

from sojourn.errors import InputError, SojournWarning
from sojourn.files import limits
from sojourn.files.options import how_to_set

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1251", "cp1250", "cp1253", "koi8_u", "gb18030", "cp932", "cp949", "cp950"]
_SAMPLE_BYTES = 1 << 16
_XML_DECLARATION = re.compile(rb"""<\?xml[^>]{1,80}?encoding=["']([\w-]+)""")
_CONTROL_BYTE = re.compile(rb"[\x01-\x08\x0e-\x19]")
# What `surrogateescape` makes of a byte that is not valid UTF-8.
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_CODE_FENCE = re.compile(r"\s*```\w*[ \t]*$", re.MULTILINE)


def decode(content: bytes, encoding: str | None, path: Path) -> str:
    """Text with no byte-order mark, composed accents and plain line ends. Every line keeps its number."""
    text = _decode(content, encoding, path)
    if not text.isascii():
        # Files that were joined end to end have marks in the middle too.
        text = unicodedata.normalize("NFC", text.replace("\ufeff", ""))
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if text.count("\n") > limits.MAX_LINES:
        raise InputError(f"the file has more than the limit of {limits.MAX_LINES:,} lines")
    return _without_code_fence(text.replace("\x00", "").removesuffix("\x1a"))


def is_plain_ascii(content: bytes) -> bool:
    """Whether decoding could change nothing but the line ends."""
    last_byte = content[-100:].rstrip()[-1:]
    # A backtick may close a code fence, and Ctrl-Z is the end-of-file mark of DOS.
    return content.isascii() and b"\x00" not in content and last_byte not in b"`\x1a"


def _decode(content: bytes, encoding: str | None, path: Path) -> str:
    if known := _known_encoding(content, encoding):
        try:
            return content.decode(known)
        except UnicodeDecodeError as error:
            line = content[: error.start].decode(known, "replace").count("\n") + 1
            fix = f"to name its encoding, {how_to_set(path, 'encoding', 'cp1252')}"
            raise InputError(f"the file is not valid {known}; {fix}", line=line) from None
        except (LookupError, UnicodeError):
            raise InputError(f"unknown encoding {known!r}; try utf-8, utf-16, cp1252 or cp1251") from None
    if _is_binary(content[:_SAMPLE_BYTES]):
        raise InputError("this is not a text file")
    try:
        return content.decode()
    except UnicodeDecodeError as error:
        return _decode_by_guess(content, error.start, path)


def _is_binary(sample: bytes) -> bool:
    """Whether more than about one byte in a hundred is a control character that text has no use for."""
    return len(_CONTROL_BYTE.findall(sample)) > 4 + len(sample) // 100


def _known_encoding(content: bytes, given: str | None) -> str | None:
    for mark, name in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return name
    if given:
        return "utf-8" if content.startswith(codecs.BOM_UTF8) else given
    if declared := _XML_DECLARATION.match(content):
        return declared[1].decode()
    # Without its mark, UTF-16 shows as a zero beside each digit and Latin letter.
    head = content[:_SAMPLE_BYTES]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode_by_guess(content: bytes, first_stray: int, path: Path) -> str:
    """Digits and separators are the same in every code page, so a wrong guess can only misspell names."""
    start = content.rfind(b"\n", 0, first_stray) + 1
    mixed = content.decode(errors="surrogateescape")
    valid_multibyte = len(content) - len(mixed)  # about one for each such character
    _, stray_bytes = _STRAY_BYTE.subn("", mixed)
    if valid_multibyte and valid_multibyte >= stray_bytes:
        page, description = "cp1252", "UTF-8 with stray bytes of cp1252"
        text = _STRAY_BYTE.sub(lambda stray: bytes([ord(stray[0]) & 0xFF]).decode(page, "replace"), mixed)
    else:
        page = description = _guess_code_page(content[start : start + _SAMPLE_BYTES])
        try:
            text = content.decode(page)
        except UnicodeDecodeError:
            # Latin-1 has a letter for every byte, so distinct names stay distinct.
            page = description = "latin-1"
            text = content.decode(page)
    line = content.count(b"\n", 0, start) + 1
    warnings.warn(
        f"{path}:{line}: the file is not UTF-8, and was read as {description}. If names look wrong, give the "
        f"right code page: {how_to_set(path, 'encoding', page)}",
        SojournWarning,
        stacklevel=2,
    )
    return text


def _guess_code_page(sample: bytes) -> str:
    # Western text has lone accents among plain letters, too few for statistics to go on.
    if not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = re.findall(rb"[^\x00-\x3f]+", sample)
    non_ascii = b" ".join(word for word in words[:-1] or words if not word.isascii()) or sample
    best = from_bytes(non_ascii, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def _without_code_fence(text: str) -> str:
    """Drop the code fence that comes along when text is copied from a page."""
    opening = _CODE_FENCE.match(text)
    if opening is None or not (body := text[opening.end() :].rstrip()).endswith("\n```"):
        return text
    return "\n" * opening[0].count("\n") + body.removesuffix("```")
