"""The figures that the guide holds now, for a study whose peer is not installed.

A ratio means something only if both of its times come from one machine. So a study that cannot
run its peer leaves its whole block as it is.
"""

import re
from pathlib import Path

GUIDE = Path(__file__).parents[2] / "vignettes" / "guide"
WITHOUT_R = "R or its package is not installed, so the figures above are the guide's, unchanged."


def recorded(name):
    """The text between the markers of a study."""
    markers = re.compile(rf"<!-- begin {name} -->\n(.*?)<!-- end {name} -->", re.DOTALL)
    blocks = (markers.search(page.read_text(encoding="utf-8")) for page in GUIDE.glob("*.md"))
    return next((block[1].strip() for block in blocks if block), "")
