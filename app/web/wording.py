"""Messages and figures as a page words them."""

import re

from seqeq.report.style import DESIGN_TITLES

_DESIGN = "|".join(sorted(DESIGN_TITLES, key=len, reverse=True))
_DESIGNS = re.compile(rf"(?:--design |(?<=under ))((?:{_DESIGN})(?:(?:, | or )(?:{_DESIGN}))*)(?![\w-])")
_PHRASES = {
    "--budget free": "a free budget",
    " --gas-physics linear lets a pipe carry less.": "",
    "; raise --time-limit": "; try again, or choose another design",
    "; raise --max-rounds": "; choose another design",
    ", or give a --signal": "",
}
_FIELDS = "design", "pricing", "budget", "signal", "days", "price-cap", "gas-price-cap", "carbon-price", "outage-share"
_FLAG = re.compile(rf"(?<![\w'-])--({'|'.join(_FIELDS)})(?![\w-])")


def in_page_words(text: object) -> str:
    """Without the command line's flags, which the engine's messages name."""

    def titled(names: re.Match[str]) -> str:
        return re.sub(_DESIGN, lambda name: DESIGN_TITLES[name[0]], names[1])

    said = _DESIGNS.sub(titled, str(text))
    for flagged, plain in _PHRASES.items():
        said = said.replace(flagged, plain)
    return _FLAG.sub(lambda flag: f"the {flag[1].replace('-', ' ')}", said)


def sentence(text: object) -> str:
    text = in_page_words(text).strip()
    first = text[:1] if re.match(r"[^,:]*\.(csv|xlsx)[,:]", text) else text[:1].upper()  # a file keeps its name
    stop = "" if text.endswith((".", "?")) else "."
    return first + text[1:] + stop


def figure(value: float, decimals: int = 2) -> str:
    """Without trailing zeros."""
    text = f"{value:z,.{decimals}f}".replace("-", "−")
    return text.rstrip("0").rstrip(".") if decimals else text
