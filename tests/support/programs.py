"""Run the `hierstitch` command, GRC's compiler and compiled examples as a user would."""

import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
EXAMPLES = ROOT / "examples"
HIERSTITCH = [sys.executable, "-m", "hierstitch"]
TIMEOUT = 240


def execute(command, *, status=0, timeout=TIMEOUT, **options):
    """Run a program, check its exit status (unless None), and return the finished process."""
    options.setdefault("text", True)
    done = subprocess.run(list(map(str, command)), capture_output=True, timeout=timeout, **options)
    assert status in (None, done.returncode), f"{done.returncode}\n{done.stdout}\n{done.stderr}"
    return done


def hierstitch(*arguments, **options):
    return execute([*HIERSTITCH, *arguments], **options)


def compile_grc(flowgraph, folder):
    """Compile a .grc file into `folder` with the checkout's blocks, and return the script."""
    folder = Path(folder)
    before = set(folder.glob("*.py"))
    environment = {**os.environ, "GRC_BLOCKS_PATH": str(ROOT / "grc"), "HOME": str(folder)}
    done = execute([sys.executable, shutil.which("grcc"), "-o", folder, flowgraph], env=environment)
    scripts = [path for path in set(folder.glob("*.py")) - before if os.access(path, os.X_OK)]
    assert len(scripts) == 1, done.stdout + done.stderr
    return scripts[0]


def free_address():
    """A loopback ZMQ address on a port that was free a moment ago."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"
