"""Install leakloc if need be, and look for the leak in the example district. Options go on to `leakloc run`."""

import os
import sys

from environment import call, prepare

if __name__ == "__main__":
    leakloc = prepare().with_name("leakloc.exe" if os.name == "nt" else "leakloc")
    status = call(leakloc, "run", "data/example/model.inp", "data/example/pressures.xlsx", *sys.argv[1:])
    if status == 0:
        print(f"\nFor your own network: {leakloc} run MODEL.inp PRESSURES.xlsx")
    sys.exit(status)
