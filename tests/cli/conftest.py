import contextlib
import io
import json
import shlex
import signal
import sys
from types import SimpleNamespace

import pytest

from v2g_cli import main


@pytest.fixture
def v2g(tmp_path, monkeypatch):
    """Run a command in this process, from an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def run(line, code=0):
        monkeypatch.setattr(sys, "argv", ["v2g", *shlex.split(line)])
        out = io.StringIO()
        err = io.StringIO()
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err), pytest.raises(SystemExit) as end:
            main()
        assert end.value.code == code, err.getvalue()
        printed = json.loads(out.getvalue()) if "--json" in line else None
        return SimpleNamespace(out=out.getvalue(), err=err.getvalue(), json=printed)

    return run
