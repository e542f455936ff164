"""The user's text made safe for generated code, as a name or in a comment."""

import re
import textwrap
import unicodedata

from pclpv.spec import Spec

_LONGEST_STEM = 40  # characters of a name
_COMMENT_WIDTH = 100


def identifier(spec: Spec) -> str:
    """The name of the exported files, which is an identifier in any language."""
    stem = re.sub(r"[^a-z0-9]+", "_", _ascii(spec.name).lower()).strip("_")[:_LONGEST_STEM]
    return f"{stem if stem[:1].isalpha() else f'lpv_{stem}'.rstrip('_')}_controller"


def _ascii(text: str) -> str:
    """The text with Greek letters by name, and accents dropped."""

    def letter(c: str) -> str:
        greek = re.fullmatch(r"GREEK \w+ LETTER (\w+)", unicodedata.name(c, ""))
        return greek[1].lower() if greek else c if c.isascii() else "" if unicodedata.combining(c) else "_"

    return "".join(map(letter, unicodedata.normalize("NFKD", text)))


def comment_lines(paragraphs: list[str]) -> list[str]:
    """The paragraphs as lines that are harmless in any comment."""
    # No *, ?, backslash or double quote is left, so nothing can end a comment, splice a line or form a trigraph.
    harmless = (re.sub(r"[^\w .,:;=+<>()\[\]%^/'-]", "_", _ascii(text)) for text in paragraphs)
    return [line for text in harmless for line in textwrap.wrap(text, _COMMENT_WIDTH, subsequent_indent="  ")]
