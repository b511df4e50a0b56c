"""Identifying a series by its labels, and giving it the labels under which its results are published."""

import hashlib
import json
import re
from collections import Counter
from collections.abc import Mapping, Sequence

#: The labels that the exporter sets itself.
_OURS = frozenset({"watch", "regime", "estimate", "condition"})
_ENCODER = json.JSONEncoder(sort_keys=True, separators=(",", ":"))


def key_of(labels: Mapping[str, str]) -> str:
    """Return the text that identifies a series. Prometheus takes an empty label for an absent one.

    >>> key_of({"job": "api", "env": "", "dc": "west"})
    '{"dc":"west","job":"api"}'
    """
    return _ENCODER.encode({name: value for name, value in labels.items() if value})


def hash_of(key: str) -> int:
    """Return a series' hash, of 64 bits. It decides the series' shard, and so must never change."""
    return int.from_bytes(hashlib.sha256(key.encode()).digest()[:8], "big")


def published_labels(watch: str, keys: Sequence[str], with_metric: bool) -> list[str]:
    """Return each series' labels as /metrics has them between the braces. No two are alike.

    The name of the series' metric is left out, as by Prometheus's own functions, unless it is wanted `with_metric`.

    >>> published_labels("disk", [key_of({"__name__": "used", "regime": 'a"b'})], with_metric=False)
    ['watch="disk",exported_regime="a\\\\"b"']
    """
    tables = [_renamed(json.loads(key), with_metric) for key in keys]
    counts = Counter(frozenset(labels.items()) for labels in tables)
    for key, labels in zip(keys, tables, strict=True):
        if counts[frozenset(labels.items())] > 1:  # Renaming has made them alike.
            _add(labels, "series", f"{hash_of(key):016x}")
    return [_as_text({"watch": watch} | dict(sorted(labels.items()))) for labels in tables]


def display_names(watch: str, keys: Sequence[str]) -> list[str]:
    """Return what the page calls each series of a watch. Labels that all of several series share are left out.

    >>> display_names("disk", [key_of({"job": "node", "host": host}) for host in ("a", "b")])
    ['disk{host=a}', 'disk{host=b}']
    """
    tables = [json.loads(key) for key in keys]
    counts = Counter(pair for labels in tables for pair in labels.items())
    shared = {pair for pair, count in counts.items() if count == len(keys) > 1}
    own = ([f"{name}={value}" for name, value in labels.items() if (name, value) not in shared] for labels in tables)
    return [f"{watch}{{{', '.join(pairs)}}}" if pairs else watch for pairs in own]


def _renamed(given: dict[str, str], with_metric: bool) -> dict[str, str]:
    """Return labels that clash neither with ours nor with the rules for names. Those that do not are kept."""
    metric = given.pop("__name__", None)
    labels = {name: value for name, value in given.items() if _is_allowed(name)}
    for name, value in given.items():
        if not _is_allowed(name):
            _add(labels, re.sub("[^A-Za-z0-9_]", "_", name), value)
    if with_metric and metric:
        _add(labels, "metric", metric)
    return labels


def _is_allowed(name: str) -> bool:
    return name.isascii() and name.isidentifier() and not name.startswith("__") and name not in _OURS


def _add(labels: dict[str, str], name: str, value: str) -> None:
    """Add a label. As in Prometheus, a name that is taken gets "exported_" before it."""
    while name in labels or not _is_allowed(name):
        name = f"exported_{name}"
    labels[name] = value


def _as_text(labels: Mapping[str, str]) -> str:
    escaped = (value.replace("\\", r"\\").replace("\n", r"\n").replace('"', r"\"") for value in labels.values())
    return ",".join(f'{name}="{value}"' for name, value in zip(labels, escaped, strict=True))
