"""Functions for a worker process to run."""

import os
import time

from leakloc.messages import say


def answer(progress):
    return os.getpid()


def crash(progress):
    os._exit(1)


def endless(progress):
    while True:
        progress(say("cli.reading"), 40, 100)
        time.sleep(0.02)
