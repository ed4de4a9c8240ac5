"""The programs in a release's manual. As a script, it writes the file that pins them, from a checkout of that release.

python tests/release/manuals.py <checkout> tests/release/stored/manual_<commit>.json
"""

import json
import re
import sys
from pathlib import Path

BLOCK = re.compile(r"^```python\n(.*?)^```", re.M | re.S)

if __name__ == "__main__":
    root = Path(sys.argv[1])
    pages = {
        page.name: BLOCK.findall(page.read_text()) for page in [root / "README.md", *sorted(root.glob("docs/*.md"))]
    }
    programs = {name: "".join(blocks).splitlines() for name, blocks in pages.items() if blocks}
    Path(sys.argv[2]).write_text(json.dumps(programs, indent=0, ensure_ascii=False) + "\n")
