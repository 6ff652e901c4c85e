import pytest

from vfdtorch import Link, Sweep, rows_of, simulate
from vfdtorch.coding import Uncoded
from vfdtorch.montecarlo.progress import SweepProgress

LINK, SWEEP = Link(code=Uncoded(16), frames=2), Sweep([0, 6], 512, None)


@pytest.mark.parametrize("threads", [1, 2])
def test_an_interrupt_keeps_what_is_done_and_can_be_continued(tmp_path, monkeypatch, threads):
    def interrupt(_, schedule):
        if schedule.runs_done() == 3 * 128:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="interrupted"):
        patch.setattr(SweepProgress, "__call__", interrupt)
        part = simulate(LINK, SWEEP, threads=threads, output_dir=tmp_path)
    assert [x["runs"] for x in rows_of(part)] == [256, 128] and "interrupted" in repr(part)
    whole = simulate(LINK, SWEEP, threads=1, output_dir=tmp_path)
    assert rows_of(whole) == rows_of(simulate(LINK, SWEEP, threads=1)) and not whole.interrupted


def test_a_terminal_gets_a_bar_and_a_log_nothing(capsys, monkeypatch):
    simulate(LINK, SWEEP, threads=1)
    assert capsys.readouterr() == ("", "")
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    simulate(LINK, SWEEP, threads=1)
    assert "2/2 points done" in capsys.readouterr().err
    simulate(LINK, SWEEP, threads=1, progress=False)
    assert capsys.readouterr() == ("", "")
