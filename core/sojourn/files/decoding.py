"""From bytes to text. What the file marks is believed; a code page is guessed, and the guess is told."""

import codecs
import re
import unicodedata
import warnings
from pathlib import Path

from sojourn.errors import InputError, SojournWarning
from sojourn.files import limits
from sojourn.files.options import how_to_set

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1251", "cp1250", "cp1253", "koi8_u", "gb18030", "cp932", "cp949", "cp950"]
_SAMPLE = 1 << 16
_DECLARED = re.compile(rb"""<\?xml[^>]{1,80}?encoding=["']([\w-]+)""")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_FENCE = re.compile(r"\s*```\w*[ \t]*$", re.MULTILINE)


def decode(content: bytes, encoding: str | None, path: Path) -> str:
    """Text with no byte-order mark, composed accents and plain line ends. Every line keeps its number."""
    text = _decode(content, encoding, path)
    if not text.isascii():
        # Files that were joined end to end have marks in the middle too.
        text = unicodedata.normalize("NFC", text.replace("\ufeff", ""))
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if text.count("\n") > limits.MOST_LINES:
        raise InputError(f"the file has more than the limit of {limits.MOST_LINES:,} lines")
    return _without_fence(text.replace("\x00", "").removesuffix("\x1a"))


def is_plain_ascii(content: bytes) -> bool:
    """Whether decoding could change nothing but the line ends."""
    return content.isascii() and b"\x00" not in content and content[-100:].rstrip()[-1:] not in b"`\x1a"


def _decode(content: bytes, encoding: str | None, path: Path) -> str:
    if known := _marked_encoding(content, encoding):
        try:
            return content.decode(known)
        except UnicodeDecodeError as error:
            line = content[: error.start].decode(known, "replace").count("\n") + 1
            mend = f"to name its encoding, {how_to_set(path, 'encoding', 'cp1252')}"
            raise InputError(f"the file is not valid {known}; {mend}", line=line) from None
        except (LookupError, UnicodeError):
            raise InputError(f"unknown encoding {known!r}; try utf-8, utf-16, cp1252 or cp1251") from None
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", content[:_SAMPLE])) > 4 + min(len(content), _SAMPLE) // 100:
        raise InputError("this is not a text file")
    try:
        return content.decode()
    except UnicodeDecodeError as error:
        return _guess(content, error.start, path)


def _marked_encoding(content: bytes, given: str | None) -> str | None:
    for mark, name in _MARKS.items():
        if content.startswith(mark):
            return name
    if given:
        return "utf-8" if content.startswith(codecs.BOM_UTF8) else given
    if declared := _DECLARED.match(content):
        return declared[1].decode()
    # Without its mark, UTF-16 shows as a zero beside each digit and Latin letter.
    head = content[:_SAMPLE]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _guess(content: bytes, first_stray: int, path: Path) -> str:
    """Digits and separators are the same in every code page, so a wrong guess can only misspell names."""
    start = content.rfind(b"\n", 0, first_stray) + 1
    mixed = content.decode(errors="surrogateescape")
    sound = len(content) - len(mixed)  # about one for each character that is good UTF-8
    if sound and sound >= len(mixed) - len(_STRAY_BYTE.sub("", mixed)):
        page, told = "cp1252", "UTF-8 with stray bytes of cp1252"
        text = _STRAY_BYTE.sub(lambda stray: bytes([ord(stray[0]) & 0xFF]).decode(page, "replace"), mixed)
    else:
        page = told = _code_page(content[start : start + _SAMPLE])
        try:
            text = content.decode(page)
        except UnicodeDecodeError:
            # Latin-1 has a letter for every byte, so distinct names stay distinct.
            page = told = "latin-1"
            text = content.decode(page)
    line = content.count(b"\n", 0, start) + 1
    warnings.warn(
        f"{path}:{line}: the file is not UTF-8, and was read as {told}. If names look wrong, give the "
        f"right code page: {how_to_set(path, 'encoding', page)}",
        SojournWarning,
        stacklevel=2,
    )
    return text


def _code_page(sample: bytes) -> str:
    # Western text has lone accents among plain letters, too few for statistics to go on.
    if not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = re.findall(rb"[^\x00-\x3f]+", sample)
    foreign = b" ".join(word for word in words[:-1] or words if not word.isascii()) or sample
    best = from_bytes(foreign, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def _without_fence(text: str) -> str:
    """Drop the code fence that comes along when text is copied from a page."""
    opening = _FENCE.match(text)
    if opening is None or not (body := text[opening.end() :].rstrip()).endswith("\n```"):
        return text
    return "\n" * opening[0].count("\n") + body.removesuffix("```")
