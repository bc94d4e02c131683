"""What to write instead, for the slips that other languages teach. Each is a message's ending."""

import json
import re
from typing import Any

from experiments.scenario.keys import KEYS, TABLES
from smpc.arguments.checks import suggestion
from smpc.problem.constraints import risk_remedy

# Words for a key that are too unlike it to be found by spelling.
_SYNONYMS = {
    "n": "horizon",
    "model": "plant",
    "system": "plant",
    "mismatch": "true_plant",
    "covariance": "cov",
    "var": "cov",
    "variance": "cov",
    "mu": "mean",
    "x0": "mean",
    "qf": "QN",
    "ts": "dt",
    "min": "lower",
    "max": "upper",
    "p": "risk",
    "probability": "risk",
    "confidence": "risk",
    "centre": "center",
    "price": "input_price",
    "soft": "penalty",
    "obstacle": "obstacles",
    "dead_time": "delay",
    "output": "outputs",
}
_DEVIATION = re.compile(r"(.*_)?(std|stde?v|std_?dev|sd|sigma|deviation)(_.*)?", re.I)
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_STRING_OR_COMMENT = re.compile(r'"[^"]*"|#.*')
_LISTS = "write a list of rows, such as [[1, 1], [0, 1]]"
# What a line that failed to parse may hold outside its strings, and in which language.
_SLIPS = [
    ("", r"[“”„‘’«»]", 'use straight quotes, ", in place of typographic ones'),
    ("", r"[−–]\s*[\d.i]", "use a plain hyphen, -, as the minus sign"),
    ("", r"[\xa0\u2000-\u200b\u202f\u3000]", "it holds a special space; type a plain one"),
    ("", r"^\s*```", "remove the lines of backticks around the text"),
    ("TOML", r"^\s*(---|- \w|[\w-]+:(\s|$))", "this looks like YAML; TOML has `key = value`"),
    ("TOML", r"^\s*(%|//|;)", "a comment begins with #"),
    ("JSON", r"//|/\*|^\s*#", "JSON has no comments; TOML has"),
    ("JSON", r"'", 'JSON needs double quotes, "'),
    ("", r"\b(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    ("TOML", r"\b(None|null)\b", "leave the key out, or write inf or -inf for an open side"),
    ("JSON", r"\bNone\b", "write null for None"),
    ("TOML", r"\b(Inf|INF|Infinity)\b", "write inf in lower case"),
    ("JSON", r"\b[Ii]nf\b", 'write "inf" in quotes, or null, for an open side'),
    ("", r"\b(eye|diag|zeros|ones|array)\(", f"functions are not evaluated; {_LISTS}"),
    ("", r"(?<![\w.])\.\d", "a number needs a digit before its point, as in 0.05"),
    ("", r"\d\.(?![\w.])", "a number needs a digit after its point, as in 1.0"),
    ("TOML", r";\s*$", "remove the semicolon at the end"),
    ("", r"\[.*(;|\d\s+-?\d)", f"put commas between the numbers, and {_LISTS}"),
    ("", r"[=:]\s*-?\d+,\d", "use a decimal point, or brackets around a list"),
    ("", r"\d\s*[*/^]\s*[\w(]|\bpi\b", "arithmetic is not evaluated; write the result"),
    ("TOML", r"=\s*(?!true|false|inf|nan)[^\W\d]", "put text and file names in quotes"),
    ("JSON", r"^\s*\{?\s*\w+\s*:", "put each key in double quotes"),
]


def for_key(table: str, key: str) -> str:
    """For a `key` that `table` does not have."""
    known = [*KEYS[table], *(() if table else TABLES)]
    if _DEVIATION.fullmatch(key):
        for covariance in ("cov", "V"):
            if covariance in known and "D" not in known:
                return f". Did you mean `{covariance}`? It takes variances: square each deviation"
        if "D" in known:
            return ". Did you mean `D`? It takes standard deviations, and `W` variances"
    if (synonym := _SYNONYMS.get(key.lower())) in known:
        return f". Did you mean `{synonym}`?"
    homes = " or ".join(
        f"[{t}]" if t else "the top, above the first table" for t in KEYS if key in KEYS[t]
    )
    if homes and key.swapcase() in known:
        return f" here. Did you mean `{key.swapcase()}`? `{key}` belongs in {homes}"
    if homes:
        return f" here. It belongs in {homes}"
    return suggestion(key, known) or f". The keys here are {', '.join(known)}"


def for_text(field: str, value: Any) -> str:
    """For a `value` in quotes, where a number, a list or a flag belongs."""
    if not isinstance(value, str):
        return ""
    text = value[:1000].strip()
    if re.fullmatch(rf"{_NUMBER}\s*%", text):
        return _for_percentage(field, text)
    if re.fullmatch(rf"{_NUMBER}|true|false", text, re.I):
        return "; remove the quotes" + (", and use lower case" if text[0] in "TF" else "")
    if re.fullmatch(r"-?\d+,\d+", text):
        return "; remove the quotes, and use a decimal point"
    if re.fullmatch(r"\[\s*\[.*\]", text, re.S):
        return "; remove the quotes"
    rows = [re.split(r"[\s,]+", row.strip()) for row in re.split("[;\n]", text.strip("[]; \n"))]
    if all(re.fullmatch(_NUMBER, cell) for row in rows for cell in row):
        lists = [[float(cell) for cell in row] for row in rows]
        written = json.dumps(lists if len(lists) > 1 else lists[0])
        written = re.sub(r"\.0\b", "", written)
        return f"; write {written}, without quotes" if len(written) < 200 else f"; {_LISTS}"
    return f"; expressions are not evaluated, so {_LISTS}" if "(" in text else ""


def for_syntax(language: str, line: str, column: int, message: str) -> str:
    """For a `line` of TOML or JSON that failed to parse at `column`."""
    line = line[max(0, column - 100) : column + 100]
    if language == "TOML" and re.search(r'"[^"]*\\', line) and re.search("scape|hex", message):
        return ". Write a path with /, or in single quotes"
    bare = _STRING_OR_COMMENT.sub(lambda match: match[0][0], line)
    if percentage := re.search(rf"{_NUMBER}\s*%(?=\s*([,\]}}#]|$))", bare):
        return _for_percentage("risk" if "risk" in line else "", percentage[0])
    for only, pattern, remedy in _SLIPS:
        if only in ("", language) and re.search(pattern, bare):
            return f"; {remedy}"
    if language == "JSON" and re.match(r"\s*[\]}]|.*,\s*[\]}]", bare):
        return "; remove any comma after the last item"
    return ""


def _for_percentage(field: str, text: str) -> str:
    if re.search(r"risk(\[\d+\])*$", field):
        return risk_remedy(text)
    return f"; write {float(text.rstrip('% ')) / 100:.12g} for {text}"
