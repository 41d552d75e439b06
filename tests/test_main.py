"""The program `python -m tohm_models`."""

import subprocess
import sys

import pytest
from cases import small_samples

from tohm_models import __main__

pytestmark = small_samples


def test_main_draws_the_figures(tmp_path, monkeypatch):
    cases = __main__._cases()
    monkeypatch.setattr(__main__, "_cases", lambda: cases[2:])  # the two quickest
    __main__.main(["--figures", str(tmp_path / "new")])
    assert len(list((tmp_path / "new").glob("example3_*.png"))) == 6


def test_without_matplotlib(tmp_path):
    script = (
        "import sys; sys.modules['matplotlib'] = None; from tohm_models.__main__ import main; "
        "main(['--figures', 'out'])"
    )
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 1 and "6.681e-31" in run.stdout and "pip install matplotlib" in run.stderr


@pytest.mark.filterwarnings("error::tohm_models.TOHMWarning")
def test_the_rivals_raise_no_warning():
    cases = __main__._cases()[1:3]
    assert "19.124" in str(__main__._table(cases))
    cases[0].drawn.fit()
