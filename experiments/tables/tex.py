"""Spell text and numbers for LaTeX, so that they compile with any engine and no font package."""

import re
import unicodedata
from collections.abc import Sequence

from experiments.tables.grid import printable

_GREEK = "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi o pi rho"
_GREEK += " varsigma sigma tau upsilon varphi chi psi omega"
_CAPITALS = "A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P - Sigma T Upsilon Phi X Psi Omega"
_SIGNS = "≤leq ≥geq ≠neq ≈approx ±pm ×times ·cdot ⋅cdot ∞infty →rightarrow ←leftarrow ∂partial"
_SIGNS += (
    " ∇nabla ∈in ∑Sigma ∆Delta √surd ‖Vert ∥Vert µmu ϑvartheta ϕphi ϵepsilon ℓell ~sim \u2126Omega"
)
_SPELLING = {
    **{sign: "\\" + sign for sign in "&%$#{}_"},
    **{word[0]: rf"$\{word[1:]}$" for word in _SIGNS.split()},
    **{
        chr(first + i): rf"$\{name}$" if len(name) > 1 else name
        for first, names in ((0x3B1, _GREEK), (0x391, _CAPITALS))
        for i, name in enumerate(names.split())
    },
    **{sign: f"${sign}$" for sign in "<>|"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},  # after \\ they would be its arguments
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    "°": r"$^\circ$",
    "′": "$'$",
    "−": "$-$",
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0304\u0307\u0308", "`'^~=.\"", strict=True))
_MATH_ACCENTS = dict(zip("`'^~=.\"", "grave acute hat tilde bar dot ddot".split(), strict=True))  # noqa: SIM905


def text(name: str) -> str:
    """`name` as it reads. Other alphabets than Latin and Greek are left to the document's fonts."""
    letters = re.findall(r".[\u0300-\u036f]*", unicodedata.normalize("NFC", printable(name)))
    return re.sub(r"-(?=-)", "-{}", "".join(map(_letter, letters)))


def _letter(letter: str) -> str:
    if letter in _SPELLING:
        return _SPELLING[letter]
    kind, *codes = unicodedata.decomposition(letter[0]).split() or [""]
    if kind in ("<sub>", "<super>"):
        return rf"\text{kind[1:-1]}script{{{text(chr(int(codes[0], 16)))}}}"
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if len(marks) == 1 and (accent := _ACCENTS.get(marks[0])):
        if base.isascii() and base.isalpha():
            return rf"\{accent}{{{base}}}"
        if "GREEK" in unicodedata.name(base, "") and base in _SPELLING:
            return rf"$\{_MATH_ACCENTS[accent]}{{{_SPELLING[base].strip('$')}}}$"
    return _SPELLING.get(letter[0], letter[0]) + letter[1:]


def figures(written: str) -> str:
    """Numbers as the terminal's tables write them, such as "-1.5 +/- 2e-05", in mathematics."""

    def number(match: re.Match[str]) -> str:
        power = rf"{{\times}}10^{{{int(match[2])}}}" if match[2] else ""
        return f"${match[1]}{power}$"

    marked = re.sub(r"([-+]?\d[\d.]*)(?:e([-+]\d+))?", number, written)
    return marked.replace("$ +/- $", r" \pm ").replace("$ to $", "$--$")


def tabular(header: Sequence[str], groups: Sequence[Sequence[Sequence[str]]]) -> str:
    """A booktabs table with a space between its groups of rows. Empty columns are left out."""
    rows = [row for group in groups for row in group]
    used = [i for i in range(len(header)) if any(row[i] for row in rows)]

    def line(cells: Sequence[str]) -> str:
        return "  " + " & ".join(cells[i] for i in used) + " \\\\\n"

    gap = "  \\addlinespace\n" if len(rows) > len(groups) else ""
    body = gap.join("".join(map(line, group)) for group in groups if group)
    return (
        f"\\begin{{tabular}}{{{'l' * len(used)}}}\n  \\toprule\n{line(header)}  \\midrule\n"
        f"{body}  \\bottomrule\n\\end{{tabular}}\n"
    )
