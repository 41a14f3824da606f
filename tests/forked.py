"""Run the command in a process of its own, without waiting seconds for the same libraries each time."""

import multiprocessing
import os
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

# The commands themselves are imported afresh.
_LIBRARIES = ["seqeq.solver", "mesa", "openpyxl", "typer", "seqeq.market.run", "seqeq.report.document"]


def command(arguments, cwd=None):
    if "forkserver" not in multiprocessing.get_all_start_methods():
        words = [sys.executable, "-m", "seqeq", *arguments]
        return subprocess.run(words, capture_output=True, encoding="utf-8", cwd=cwd, check=False)
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(_LIBRARIES)
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, name) for name in ("out", "err")]
        process = context.Process(target=_main, args=(arguments, cwd or Path.cwd(), dict(os.environ), files))
        process.start()
        process.join()
        printed = (file.read_text(encoding="utf-8") for file in files)
        return subprocess.CompletedProcess(arguments, process.exitcode, *printed)


def _main(arguments, cwd, environment, files):
    for number, file in enumerate(files, 1):
        os.dup2(os.open(file, os.O_WRONLY | os.O_CREAT), number)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv[1:] = arguments
    runpy.run_module("seqeq", run_name="__main__")
