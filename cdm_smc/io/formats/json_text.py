"""Parses JSON text for the three JSON readers, and makes its strings safe to write out again."""

import json
import re
from typing import Any

from cdm_smc.io.limits import MAX_JSON_DEPTH, TOO_DEEP
from cdm_smc.support.errors import InputError

#: What may stand between JSON values: white space, comments, and Markdown's code fences.
FILLER = re.compile(r"(?:\s|(?:#|//|```)[^\n]*(?:\n|$))*")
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


def parse_document(text: str) -> Any:
    """Parse a whole JSON document. Several in a row are returned as a list."""
    decoder, documents, end = json.JSONDecoder(), [], 0
    try:
        while (filler := FILLER.match(text, end)) and filler.end() < len(text):
            document, end = decoder.raw_decode(text, filler.end())
            documents.append(document)
        if _may_need_escape(text):
            documents = escape_surrogates(documents)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}, character {error.colno}: {error.msg}. It is not whole JSON.") from None
    except RecursionError:
        raise InputError(TOO_DEEP) from None
    except ValueError as error:
        raise InputError(f"it is not JSON that can be read ({error}).") from None
    return documents[0] if len(documents) == 1 else documents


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
