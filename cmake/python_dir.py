"""Prints the folder for packages under the prefix given: one that Python searches, if any is."""

import site
import sys
import sysconfig
from pathlib import Path

prefix = Path(sys.argv[1])
searched = [
    folder.relative_to(prefix)
    for folder in map(Path, [*site.getsitepackages(), site.getusersitepackages()])
    # Debian's /usr/local/lib/… is also under /usr.
    if folder.is_relative_to(prefix) and folder.relative_to(prefix).parts[0].startswith("lib")
]
print(searched[0] if searched else f"lib/python{sysconfig.get_python_version()}/site-packages")
