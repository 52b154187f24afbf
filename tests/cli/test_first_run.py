import io
import logging
import multiprocessing
import os
import sys

import pytest

import odkit
from odkit.cli.first_run import Progress
from odkit.compiled import cached
from odkit.dynamics import curve, slide
from odkit.estimation import scoring
from odkit.estimation.factor import carlson, prediction, projection
from odkit.parallel import workers
from odkit.recovery import detection
from odkit.recovery.warm_up import compile_filter


def test_a_terminal_is_told_what_compiles_and_is_left_clean(caplog):
    def double(value):
        return 2 * value

    terminal, logger = io.StringIO(), logging.getLogger("odkit.compiled")
    double.__module__ = slide.__name__
    compiled = cached(double)
    compiled._cache.disable()
    logger.addHandler(handler := Progress(terminal))
    with caplog.at_level(logging.DEBUG, logger.name):
        compiled(1.0), compiled(2.0)
    logger.removeHandler(handler)
    assert terminal.getvalue().split("\r\x1b[K") == ["", "compiling for this machine, once: part 1, double", ""]


def test_the_second_core_compiles_just_what_a_run_calls():
    kernels = prediction._predict, projection._project, carlson._update, scoring._score, slide._slide, detection._screen
    kernels += (curve._curve,)
    odkit.run(odkit.load("benchmark-leo").replace({"duration_s": 3000, "filter": {}}))
    before = [list(kernel.signatures) for kernel in kernels]
    compile_filter()
    assert [kernel.signatures for kernel in kernels] == before


@pytest.mark.skipif(sys.platform != "linux", reason="only a forked process can be given a closure")
def test_a_job_in_the_background_runs_apart_and_fails_in_silence(tmp_path, monkeypatch, capfd):
    def job():
        (tmp_path / str(os.getpid())).touch()
        logging.getLogger("odkit.compiled").critical("compiling")
        raise RuntimeError

    monkeypatch.setattr(multiprocessing, "parent_process", lambda: None)
    monkeypatch.setattr(workers, "cores", lambda: 2)
    others = set(multiprocessing.active_children())
    workers.in_background(job)
    for helper in set(multiprocessing.active_children()) - others:
        helper.join()
    (made,) = tmp_path.iterdir()
    assert made.name != str(os.getpid())
    assert capfd.readouterr() == ("", "")
