"""`{factor}` and `{seed}` in arguments and templates, whose other braces are left alone."""

import re
from collections.abc import Collection, Mapping
from difflib import get_close_matches
from functools import lru_cache

import numpy as np

# Python's format specifications, with widths and precisions below 1,000.
_SPEC = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?0?\d{0,3}[,_]?(?:\.\d{1,3})?[bdeEfFgGosxX%]?")


@lru_cache(maxsize=16)
def _pattern(names: frozenset[str]) -> re.Pattern[str]:
    known = "".join(f"{re.escape(name)}|" for name in sorted(names, key=len, reverse=True))
    # "${NAME}" belongs to a shell script or a makefile.
    return re.compile(
        rf"(?P<doubled>\{{)?(?<!\$)\{{(?P<name>{known}[^\W\d]\w*)"
        r"(?P<rest>[:.\[!][^{}\n]{0,80})?\}(?(doubled)\})"
    )


def _is_placeholder(match: re.Match[str], names: Collection[str], where: str) -> bool:
    """Tell a placeholder from the text's own braces, and refuse a faulty one."""
    name, rest = match["name"], match["rest"] or ":"
    if match["doubled"]:
        return False
    well_formed = rest[0] == ":" and _SPEC.fullmatch(rest[1:])
    if name in names and well_formed:
        return True
    literal = f"For the braces themselves, write {{{match[0]}}}."
    if name in names:
        raise ValueError(
            f"{where}: {match[0]} is not a valid placeholder. "
            f"Write {{{name}}}, or add only a format, as in {{{name}:.3f}}. {literal}"
        )
    if well_formed and not rest.startswith(": "):
        near = get_close_matches(name, names, n=1)
        hint = f"Did you mean {{{near[0]}}}?" if near else f"Use one of {', '.join(sorted(names))}."
        raise ValueError(f"{where}: the placeholder {match[0]} names no factor. {hint} {literal}")
    return False


def used(text: str, names: Collection[str], where: str) -> set[str]:
    """The names that `text` has placeholders for."""
    matches = _pattern(frozenset(names)).finditer(text)
    return {match["name"] for match in matches if _is_placeholder(match, names, where)}


def fill(text: str, values: Mapping[str, object], where: str) -> str:
    """Put values in, in one pass, so that braces within a value stay as they are."""

    def replace(match: re.Match[str]) -> str:
        if not _is_placeholder(match, values, where):
            return match[0][1:-1] if match["doubled"] else match[0]
        value = values[match["name"]]
        try:
            return _spell(value, (match["rest"] or ":")[1:])
        except (TypeError, ValueError):
            raise ValueError(
                f"{where}: the format in {match[0]} does not suit the value {value!r}. "
                "Change the format, or leave it out."
            ) from None

    return _pattern(frozenset(values)).sub(replace, text)


def _spell(value: object, spec: str) -> str:
    if value is None:
        return ""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bool) and not spec:
        return str(value).lower()
    if isinstance(value, float) and value.is_integer() and spec.endswith("d"):
        value = int(value)
    return format(value, spec)
