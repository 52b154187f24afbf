import multiprocessing
import sys

import pytest

import odkit
from odkit import progress

SHOWS_CURSOR = "\x1b[?25h"
SHORT = {"duration_s": 12_000}
JOBS = {
    "run: pass 1": odkit.run,
    "lincov: pass 1": odkit.lincov,
    "tune: pass 1": lambda scenario, **options: odkit.tune(scenario, only="sigmas", **options),
    "montecarlo: trials": lambda scenario, **options: odkit.montecarlo(scenario, 8, workers=1, **options),
    "coldstart: tiles": lambda _, **options: odkit.coldstart("coldstart-cislunar", **options),
}


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE_S", 0.0)


@pytest.fixture
def terminal(monkeypatch):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")


@pytest.fixture(scope="module")
def short():
    return odkit.load("benchmark-leo").replace(SHORT)


@pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")
@pytest.mark.parametrize("label", JOBS)
def test_a_job_that_lasts_draws_a_bar_unless_told_not_to(label, short, terminal, impatient, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_REDRAW_S", 0.01)
    JOBS[label](short)
    printed = capsys.readouterr()
    assert label.split(" 1")[0] in printed.err
    assert SHOWS_CURSOR in printed.err
    assert printed.out == ""
    JOBS[label](short, progress=False)
    assert capsys.readouterr().err == ""


def test_nothing_is_drawn_into_a_pipe(short, impatient, capsys, monkeypatch):
    for name in ("TTY_COMPATIBLE", "FORCE_COLOR"):
        monkeypatch.delenv(name, raising=False)
    odkit.montecarlo(short, 8, workers=1)
    assert capsys.readouterr() == ("", "")


def test_quick_work_draws_nothing(terminal, capsys):
    with progress.showing("job"):
        assert list(progress.tracked(range(3))) == [0, 1, 2]
    assert capsys.readouterr().err == ""


def test_a_job_within_a_silent_one_is_silent(short, terminal, impatient, capsys):
    with progress.showing("outer", wanted=False):
        odkit.lincov(short)
    assert capsys.readouterr().err == ""


def test_a_stage_within_another_gets_a_line_of_its_own(terminal, impatient, capsys):
    with progress.showing("job"), progress.stage("trials", 64):
        list(progress.tracked(range(5)))
    drawn = capsys.readouterr().err
    assert "job: trials" in drawn
    assert "0/64" in drawn
    assert "1/5" in drawn


def test_an_error_gives_the_terminal_back(terminal, impatient, capsys):
    stream = sys.stderr
    with pytest.raises(KeyboardInterrupt), progress.showing("job"):
        for item in progress.tracked(range(5)):
            if item == 2:
                raise KeyboardInterrupt
    assert SHOWS_CURSOR in capsys.readouterr().err
    assert sys.stderr is stream


@pytest.mark.skipif(sys.platform != "linux", reason="workers are forked only on Linux")
@pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork")
def test_a_forked_worker_draws_nothing(terminal, impatient, capfd):
    with progress.showing("job"):
        worker = multiprocessing.get_context("fork").Process(target=lambda: list(progress.tracked(range(5))))
        worker.start()
        worker.join()
    assert worker.exitcode == 0
    assert capfd.readouterr().err == ""
