"""Text that any stream can print. A Windows pipe or a job's log often takes no Greek letter or mathematical sign."""

import sys
import unicodedata
from typing import Any

# The signs that have no ASCII form in Unicode's own tables.
SIGNS = {
    **{"×": "x", "−": "-", "–": "-", "≤": "<=", "≥": ">=", "‖": "||", "⟨": "<", "⟩": ">", "∘": "o", "\u0303": "~"},
    **{"ᵀ": "^T", "⁻": "^-", "²": "^2", "∞": "inf", "∂": "subdiff ", "∇": "grad ", "∈": "in"},
}


def printable(text: str, stream: Any = None) -> str:
    """The text, with an ASCII spelling for each character that the stream, by default `sys.stdout`, cannot encode."""
    encoding = getattr(stream or sys.stdout, "encoding", None) or "utf-8"
    if _encodes(text, encoding):
        return text
    return "".join(each if _encodes(each, encoding) else _spelt(each) for each in text)


def show(text: str) -> None:
    """Print at once, on any console."""
    print(printable(text), flush=True)


def _encodes(text: str, encoding: str) -> bool:
    try:
        text.encode(encoding)
    except UnicodeError:
        return False
    return True


def _spelt(character: str) -> str:
    if character.isascii() or character in SIGNS:
        return SIGNS.get(character, character)
    if (parts := unicodedata.normalize("NFKD", character)) != character:
        return "".join(_spelt(part) for part in parts if part in SIGNS or not unicodedata.combining(part))
    if (name := unicodedata.name(character, "")).startswith("GREEK"):
        return name.split()[-1].capitalize() if character.isupper() else name.split()[-1].lower()
    return character.encode("ascii", "backslashreplace").decode()
