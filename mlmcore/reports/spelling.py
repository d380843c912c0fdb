"""Text that any console, pipe or log file can encode."""

import locale
import sys
import unicodedata

SIGNS = {"²": "^2", "³": "^3", "⁴": "^4", "×": "x", "·": ".", "−": "-", "±": "+/-", "…": "..."}
SIGNS |= {"≤": "<=", "≥": ">=", "√": "sqrt"}


def encodable(text: str) -> str:
    """Signs and Greek letters stay only if Windows' usual encoding has them too.

    A caller may write the text anywhere. Other letters give way only if this machine lacks them.
    """
    if text.isascii():
        return text
    here = [getattr(sys.stdout, "encoding", None) or "utf-8", locale.getpreferredencoding(False)]

    def fitted(character: str) -> str:
        needed = [*here, "cp1252"] if _name(character) else here
        fits = all(character.encode(each, "ignore") for each in needed)
        return character if fits else spelled(character)

    return "".join(map(fitted, text))


def spelled(character: str) -> str:
    """In ASCII."""
    bare = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return _name(character) or bare or character.encode("ascii", "backslashreplace").decode()


def _name(character: str) -> str | None:
    match unicodedata.name(character, "").split():
        case ["GREEK", case, "LETTER", letter]:
            name = letter.lower().replace("lamda", "lambda")
            return name.capitalize() if case == "CAPITAL" else name
    return SIGNS.get(character)
