"""Labels as LaTeX source that pdflatex compiles without further packages."""

# ruff: noqa: RUF001

import re
import unicodedata
import warnings

# Other engines set the character itself. pdflatex would stop at it, and shows its number instead.
FALLBACK = r"\providecommand{\vfdchar}[2]{\ifdefined\Umathcode#1\else[U+#2]\fi}"
_MATHS = re.compile(r"((?<!\\)\$(?:\\.|[^$\\])+\$)")
_TEXT = {x: "\\" + x for x in "&%$#_{}"} | {
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\texttt{\char34}"},
}
_NAMED = (
    "α alpha β beta γ gamma δ delta ε varepsilon ϵ epsilon ζ zeta η eta θ theta ϑ vartheta ι iota "
    "κ kappa λ lambda μ mu µ mu ν nu ξ xi π pi ϖ varpi ρ rho ϱ varrho σ sigma ς varsigma τ tau "
    "υ upsilon φ varphi ϕ phi χ chi ψ psi ω omega Γ Gamma Δ Delta ∆ Delta Θ Theta Λ Lambda Ξ Xi "
    "Π Pi Σ Sigma Υ Upsilon Φ Phi Ψ Psi Ω Omega ± pm ∓ mp × times ÷ div · cdot ⋅ cdot ≤ leq ≥ geq "
    "≠ neq ≈ approx ≃ simeq ∼ sim ≡ equiv ≪ ll ≫ gg ∝ propto ∞ infty → rightarrow ← leftarrow "
    "↔ leftrightarrow ⇒ Rightarrow ↑ uparrow ↓ downarrow ∈ in ∂ partial ∇ nabla √ surd ∑ sum "
    "∏ prod ∫ int ⊕ oplus ⊗ otimes ℓ ell ∗ ast ‖ Vert ∠ angle † dagger • bullet … ldots "
    "⟨ langle ⟩ rangle ⌊ lfloor ⌋ rfloor ⌈ lceil ⌉ rceil"
)
_SYMBOLS = {
    **{x: "\\" + name for x, name in re.findall(r"(\S) (\w+)", _NAMED)},
    **{x: rf"\mathrm{{{y}}}" for x, y in zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)},
    **{"−": "-", "⁄": "/", "°": r"{}^\circ", "′": r"{}^\prime"},
}
_LETTERS = {
    **{x: rf"\{y}{{}}" for x, y in zip("øØłŁı§¶", "oOlLiSP", strict=True)},
    **{"ß": r"\ss{}", "æ": r"\ae{}", "Æ": r"\AE{}", "œ": r"\oe{}", "Œ": r"\OE{}"},
    **{"–": "--", "—": "---", "‐": "-", "‘": "`", "’": "'", "“": "``", "”": "''"},
}
# Each combining mark, with its command over a letter of text and over a symbol.
_ACCENTS = {
    **{"\u0300": ("`", "grave"), "\u0301": ("'", "acute"), "\u0302": ("^", "hat")},
    **{"\u0303": ("~", "tilde"), "\u0304": ("=", "bar"), "\u0306": ("u", "breve")},
    **{"\u0307": (".", "dot"), "\u0308": ('"', "ddot"), "\u030a": ("r", "mathring")},
    **{"\u030c": ("v", "check"), "\u030b": ("H", ""), "\u0327": ("c", "")},
}


def to_tex(text: str, math: bool) -> str:
    """With `math`, what stands between dollars stays maths."""
    text = " ".join(unicodedata.normalize("NFC", text).split())
    pieces = _MATHS.split(text) if math else [text]
    return "".join(
        _maths(x) if i % 2 else _plain(x.replace(r"\$", "$") if math else x)
        for i, x in enumerate(pieces)
    )


def for_usetex(text: str) -> str:
    """Under `text.usetex` a label is LaTeX already, so only what would stop LaTeX is changed."""
    text = re.sub(r"(?<!\\)[%#&]", r"\\\g<0>", unicodedata.normalize("NFC", text))
    return "".join(x if x.isascii() else _translated(x) or x for x in _characters(text))


def _characters(text: str) -> list[str]:
    """Each with the accents that follow it."""
    return re.findall(".[\u0300-\u036f]*", text, re.DOTALL)


def _plain(text: str) -> str:
    return "".join(_TEXT.get(x, x) if x.isascii() else _special(x) for x in _characters(text))


def _maths(text: str) -> str:
    text = re.sub(r"(?<!\\)[%#&]", r"\\\g<0>", text)
    text = re.sub(r"\\math(default|regular)\b", r"\\mathrm", text)  # These are matplotlib's own.
    text = re.sub(r"(?<=[_^])[^\x00-\x7f]", r"{\g<0>}", text)  # Its command is several tokens.
    return "".join(x if x.isascii() else _special(x) for x in _characters(text))


def _special(character: str) -> str:
    if found := _translated(character):
        return found
    warnings.warn(
        f"pdflatex cannot set {character!r}, and shows its number in the pgfplots figures. "
        "Compile them with LuaLaTeX or XeLaTeX, in a font that has it.",
        stacklevel=1,
    )
    return rf"\mbox{{\vfdchar{{{character}}}{{{ord(character[0]):04X}}}}}"


def _translated(character: str) -> str | None:
    """Source that holds in text and in maths alike, or None if plain LaTeX has none."""
    if character in _SYMBOLS:
        return rf"\ensuremath{{{_SYMBOLS[character]}}}"
    if character in _LETTERS:
        return rf"\mbox{{{_LETTERS[character]}}}"
    base, *marks = list(unicodedata.normalize("NFD", character))
    if len(marks) == 1 and marks[0] in _ACCENTS:
        in_text, in_maths = _ACCENTS[marks[0]]
        if base.isascii() and base.isalpha():
            return rf"\mbox{{\{in_text}{{{base}}}}}"
        if base in _SYMBOLS and in_maths:
            return rf"\ensuremath{{\{in_maths}{{{_SYMBOLS[base]}}}}}"
    plain = unicodedata.normalize("NFKC", character)  # Such as 2 for a raised two.
    if plain == character or not all(
        x in _SYMBOLS or re.match(r"[\w+=()]", x, re.A) for x in plain
    ):
        return None
    place = {"<super>": "{}^", "<sub>": "{}_"}.get(
        unicodedata.decomposition(base).split(" ")[0], ""
    )
    source = " ".join(_SYMBOLS.get(x, x) for x in plain)
    return rf"\ensuremath{{{place}{{\mathrm{{{source}}}}}}}"
