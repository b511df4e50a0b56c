"""Parses JSON text for the three JSON readers, and makes its strings safe to write out again."""

import json
import re
from typing import Any

from cdm_smc.io.limits import MAX_JSON_DEPTH, TOO_DEEP
from cdm_smc.support.errors import InputError

_COMMENT = r"//[^\n]*(?:\n|$)|/\*(?:[^*]|\*(?!/))*(?:\*/|\Z)"
#: What may stand between JSON values: white space, comments, and Markdown's code fences.
FILLER = re.compile(rf"(?:\s|(?:#|```)[^\n]*(?:\n|$)|{_COMMENT})*")
_NAME = r"""[^\W\d][\w$]*(?:\.[\w$]+|\[["'][^"'\n]*["']\])*|\$[\w$]*"""
#: What a script puts before a document: an assignment, an export, or the call of JSONP.
_OPENING = re.compile(
    rf"export\s+default\b|(?:export\s+)?(?:(?:var|let|const)\s+)?(?P<name>{_NAME})\s*(?::[\w\[\]<>, ]{{1,80}})?="
    rf"|(?:typeof [^&\n]{{1,200}}&&\s*)?(?:{_NAME})\s*\("
)
#: The rest of a script, which holds no data: the end of a call or a statement, "use strict", and the passing of names.
_NO_DATA = re.compile(
    rf"""[;)]|["']use strict["']|(?:export\s+default\s|(?:var\s+)?(?:{_NAME})\s*[=(])\s*(?:{_NAME})"""
    r"(?:\s*\|\|\s*\{\}|\))?(?=;|[ \t\r]*(?:\n|\Z))"
)
_VALUE = re.compile(r'\[\s*([-\d\[{"\'/]|null|$)|\{\s*(["\'/]|\w+\s*:|$)')
#: Strings, and what JavaScript allows beyond JSON: comments, a comma after the last item, and keys without quotes.
_LOOSE = re.compile(
    r""""(?:[^"\\\n]|\\.)*"?|'(?P<text>(?:[^'\\\n]|\\.)*)(?P<closed>')?"""
    r"""|(?P<key>(?<![\w$])[\w$]+)(?=\s*:(?![\w\[\]<>, ]{1,80}=))"""
    rf"|(?P<blank>{_COMMENT}|,(?=(?:\s|{_COMMENT})*[\]}}]))"
)
#: A lone surrogate, or a U+FFFD that could be mistaken for the start of an escape.
_NEEDS_ESCAPE = re.compile("[\ud800-\udfff]|\ufffd(?=d[89a-f][0-9a-f]{2}|fffd)")
_MAY_NEED_ESCAPE = re.compile(r"\\u(?:[dD][89a-fA-F]|[fF]{3}[dD])")


def parse_line(line: str) -> Any:
    """Parse one line of JSON Lines, or raise ValueError."""
    try:
        value = json.loads(line)
    except ValueError:  # People leave a comma after the last member, or after the object.
        value = json.loads(re.sub(r",\s*(?=\}[\s},]*$)|,\s*$", "", line))
    return escape_surrogates(value) if _may_need_escape(line) else value


def after_filler(text: str, position: int = 0) -> int:
    """Return the position of the first character from `position` on that is no white space and in no comment."""
    return FILLER.match(text, position).end()  # type: ignore[union-attr]


def next_value(text: str, position: int = 0) -> tuple[int, str | None]:
    """Skip comments and the code of a script. Return where the next value begins, and the name that is given to it.

    The name is empty for an export or a call, and None if the value stands alone.
    """
    position = after_filler(text, position)
    while code := _NO_DATA.match(text, position):
        position = after_filler(text, code.end())
    opening = _OPENING.match(text, position)
    return (after_filler(text, opening.end()), opening["name"] or "") if opening else (position, None)


def is_script(start: str) -> bool:
    """Return whether text begins a script that holds JSON, and not a table under a title such as "axes = [1, 2]"."""
    position, name = next_value(start)
    if name is None or not _VALUE.match(start, position):
        return False
    line_end = start.find("\n", position)
    if line_end < 0 or re.search(r"\b(var|let|const|export)\s|window\.", start[after_filler(start) : position]):
        return True
    try:
        _, end = json.JSONDecoder().raw_decode(start[:line_end], position)
    except (ValueError, RecursionError):
        return start[position:line_end].rstrip().endswith(("[", "{", ",", "}"))
    position, name = next_value(start, end)
    return position == len(start) or (name is not None and ";" in start[end:position])


def parse_document(text: str) -> Any:
    """Parse a whole JSON document, without any script around it. It may be spelt as loosely as JavaScript allows.

    Several in a row are returned as a list, or as an object if the script gives each a name of its own.

    >>> parse_document("window.DATA = [1, 2];"), parse_document("var a = [1]; var b = [2];")
    ([1, 2], {'a': [1], 'b': [2]})
    """
    decoder, documents, names = json.JSONDecoder(), [], []
    try:
        position, name = next_value(text)
        while position < len(text):
            try:
                document, end = decoder.raw_decode(text, position)
            except json.JSONDecodeError:
                text = text[:position] + _LOOSE.sub(_as_json, text[position:])
                document, end = decoder.raw_decode(text, position)
            documents.append(document)
            names.append(name)
            position, name = next_value(text, end)
        if _may_need_escape(text):
            documents = escape_surrogates(documents)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}, character {error.colno}: {error.msg}. It is not whole JSON.") from None
    except RecursionError:
        raise InputError(TOO_DEEP) from None
    except ValueError as error:
        raise InputError(f"it is not JSON that can be read ({error}).") from None
    if len(documents) == 1:
        return documents[0]
    return dict(zip(names, documents, strict=True)) if all(names) and len(set(names)) == len(names) else documents


def _as_json(token: re.Match[str]) -> str:
    """Rewrite a match of `_LOOSE`. Line ends are kept, so that a later error names the right line."""
    if token["blank"]:
        return re.sub(r"[^\n]", " ", token[0])
    if token["key"]:
        return f'"{token[0]}"'
    if token["closed"]:
        inner = re.sub(r'\\.|"', lambda part: {"\\'": "'", '"': '\\"'}.get(part[0], part[0]), token["text"])
        return f'"{inner}"'
    return token[0]


def escape_surrogates(value: Any) -> Any:
    """Replace each lone surrogate in a value's strings with U+FFFD and its hexadecimal code.

    JSON can spell half of a UTF-16 pair, which no output can encode. Strings that differed still differ afterwards.

    >>> ascii(escape_surrogates({"host": "a" + chr(0xD800)}))
    "{'host': 'a\\\\ufffdd800'}"
    """
    if isinstance(value, str):
        return _NEEDS_ESCAPE.sub(lambda match: f"\ufffd{ord(match[0]):04x}", value)
    if isinstance(value, dict):
        return {escape_surrogates(name): escape_surrogates(item) for name, item in value.items()}
    return list(map(escape_surrogates, value)) if isinstance(value, list) else value


def _may_need_escape(text: str) -> bool:
    return "\ufffd" in text or ("\\" in text and bool(_MAY_NEED_ESCAPE.search(text)))


def flatten(record: dict[str, Any], prefix: str = "", depth: int = 0) -> dict[str, Any]:
    """Return an object with its nested keys joined by dots. A list of one item counts as that item."""
    if depth > MAX_JSON_DEPTH:
        raise InputError(TOO_DEEP)
    if not prefix and {dict, list}.isdisjoint(map(type, record.values())):
        return record
    flat: dict[str, Any] = {}
    for name, value in record.items():
        value = value[0] if isinstance(value, list) and len(value) == 1 else value
        flat |= flatten(value, f"{prefix}{name}.", depth + 1) if isinstance(value, dict) else {prefix + name: value}
    return flat
