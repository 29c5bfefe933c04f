"""Runs Python files as a user would."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def run_script(script, folder):
    """What a script prints, in a process of its own. It must succeed."""
    environment = {**os.environ, "MPLBACKEND": "agg"}
    command = [sys.executable, str(script)]
    run = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=600)
    assert run.returncode == 0, run.stderr
    return run.stdout
