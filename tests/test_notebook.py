"""The example notebook runs in a real kernel, and runs again in the same kernel."""

import copy
import re

import nbformat
from nbclient import NotebookClient
from support import ROOT

NOTEBOOK = ROOT / "docs" / "guides" / "field_of_view.ipynb"


def shown(cells, form):
    outputs = (output for cell in cells for output in cell.get("outputs", ()))
    return [output.data[form] for output in outputs if form in output.get("data", ())]


def test_the_notebook_is_stored_without_outputs():
    cells = nbformat.read(NOTEBOOK, as_version=4).cells
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)


def test_the_notebook_runs_twice_in_one_kernel(tmp_path, monkeypatch):
    for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR"):  # A user's own settings and kernels stay out.
        monkeypatch.setenv(name, str(tmp_path / "settings"))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    first, second = notebook.cells, copy.deepcopy(notebook.cells)
    notebook.cells = first + second
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()

    assert not [o.text for cell in notebook.cells for o in cell.get("outputs", ()) if "text" in o]
    assert shown(first, "text/html") == shown(second, "text/html")
    scenario, summary, check, _sweep, by_tilt = shown(first, "text/html")
    assert "Kumaraswamy" in scenario
    assert "95% confidence interval" in summary
    assert "Verdict: pass" in check
    shares = [float(share) for share in re.findall(r"<td>(.*?)</td>", by_tilt)]
    assert shares[0] == max(shares)  # As the notebook's text says.
    assert len(shown(first, "image/png")) == len(shown(second, "image/png")) == 1
    assert (tmp_path / "field_of_view.pdf").read_bytes().startswith(b"%PDF")
