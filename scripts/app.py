"""Install leakloc if need be, and start its app. Options go on to `leakloc app`."""

import argparse
import os
import subprocess
import sys
from contextlib import suppress

from environment import ROOT, prepare

if __name__ == "__main__":
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("folder", nargs="?")
    for flag in ("--port", "--lang"):  # so that their values are not taken for the folder
        parser.add_argument(flag, nargs="?")
    folder = [] if parser.parse_known_args()[0].folder else [str(ROOT / "districts")]
    command = [str(prepare()), "-m", "leakloc", "app", *folder, *sys.argv[1:]]
    if os.name != "nt":
        os.execv(command[0], command)  # a signal then reaches the app itself
    with suppress(KeyboardInterrupt):
        sys.exit(subprocess.call(command))
