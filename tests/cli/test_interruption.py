"""A study that is stopped, and goes on."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

from cohorts import write_bed
from infhs._workflows.many.folder import Folder
from small_study import QTL, write_study

LINE = f"{QTL} --out out --threads"
# As its first fit arrives, the study lists its workers, and signals one of them or itself.
SIGNALLING = """
import contextlib, functools, sys, psutil
from infhs._cli.main import main
from infhs._workflows.many import batch

@functools.cache
def send():
    study = psutil.Process()
    workers = [x for x in study.children() if "resource_tracker" not in str(x.cmdline())]
    print(*(x.pid for x in workers), flush=True)
    {"study": study, "worker": workers[0]}[sys.argv[1]].send_signal(int(sys.argv[2]))

batch.progress_bar = lambda *_: contextlib.nullcontext(send)
sys.exit(main(sys.argv[3:]))
"""


def interrupt_after_two_genes(run):
    save, saved = Folder.save, []

    def stop(*arguments):
        saved.append(save(*arguments))
        if len(saved) == 2:
            raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Folder, "save", stop)
        assert run(f"{LINE} 1")[0] == 130


def test_a_resumed_study_keeps_its_earlier_warnings(run, without_pictures):
    expression = write_study()[2]
    expression.iloc[0, 0] += 60
    expression.to_csv("expression.csv")
    interrupt_after_two_genes(run)
    errors = run(f"{LINE} 1")[2]
    assert "had fitted 2 genes already" in errors
    assert "outlier" in errors
    assert "outlier" in Path("out/report.html").read_text(encoding="utf-8")


def test_it_knows_its_inputs_by_their_content(run, without_pictures):
    counts, variants, _ = write_study()
    interrupt_after_two_genes(run)
    os.utime("g.bed", (1, 1))
    assert "had fitted 2 genes already" in run(f"{LINE} 1")[2]
    interrupt_after_two_genes(run)
    write_bed("g.bed", counts * 0 + np.roll(counts, 1, axis=1), variants)
    os.utime("g.bed", (1, 1))
    assert "already" not in run(f"{LINE} 1")[2]
    assert pd.read_csv("out/genes.csv")["lead_variant"].tolist() == ["rs6", "rs16", "rs26"]


def is_alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.slow
@pytest.mark.parametrize(
    ("target", "number", "code", "said"),
    [
        ("study", signal.SIGTERM, 143, "infhs: error: stopped by SIGTERM"),
        ("study", signal.SIGKILL, -9, None),
        ("worker", signal.SIGKILL, 1, "infhs: error: a worker process died"),
    ],
)
def test_a_signal_gives_one_line_and_leaves_no_worker(run, target, number, code, said):
    write_study(genes=200)
    arguments = [sys.executable, "-c", SIGNALLING, target, str(int(number)), *LINE.split(), "2"]
    done = subprocess.run(arguments, capture_output=True, text=True)
    workers = list(map(int, done.stdout.split()))
    assert (done.returncode, len(workers)) == (code, 2)
    if said:
        (line,) = done.stderr.splitlines()
        assert line.startswith(said)
    while any(map(is_alive, workers)):  # or until the test's time is up
        time.sleep(0.01)
