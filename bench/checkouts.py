"""Other commits of this repository, to measure beside the working tree."""

import io
import subprocess
import tarfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PACKAGES = ("adtape", "checkpoint", "pantoja")


def checkout(commit, folder):
    """A folder with that commit's packages and README. A path to a checkout is taken as it is."""
    if Path(commit, "pantoja").is_dir():
        return Path(commit).resolve()
    packed = subprocess.run(["git", "archive", commit, *PACKAGES, "README.md"], cwd=ROOT, capture_output=True)
    if packed.returncode:
        raise SystemExit(f"{commit} is neither a checkout nor a commit: {packed.stderr.decode().strip()}")
    tree = Path(folder, "checkout")
    with tarfile.open(fileobj=io.BytesIO(packed.stdout)) as archive:
        archive.extractall(tree, filter="data")
    return tree


def run_with(tree, python, code, **options):
    """Run code with the packages of `tree`, and this tree's benchmarks and problems."""
    start = f"import sys; sys.path[:0] = {[str(ROOT)]!r}; import bench, problems; sys.path.insert(0, {str(tree)!r})\n"
    return subprocess.run([python, "-P", "-c", start + code], check=True, **options)
