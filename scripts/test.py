"""Install leakloc and its test tools if need be, and run the tests on all cores. Options go on to pytest."""

import os
import sys

from environment import call, prepare

if __name__ == "__main__":
    # One test process per core already fills the machine.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    parallel = ("--numprocesses=auto", "--maxprocesses=8", "--dist=loadfile")
    sys.exit(call(prepare("test"), "-m", "pytest", *parallel, *sys.argv[1:]))
