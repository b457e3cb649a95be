"""Run the gallery, then build the manual into `site`. Any failure or dead link stops the build."""

import subprocess
import sys

from manual import gallery

gallery.run_all()
# Zensical's cache does not know that a page depends on the gallery's output.
build = [sys.executable, "-m", "zensical", "build", "--strict", "--clean"]
sys.exit(subprocess.run(build, cwd=gallery.ROOT).returncode)
