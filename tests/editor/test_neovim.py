"""The manual's lines for Neovim, in Neovim."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SESSION = """
vim.cmd.edit("shop.pepa")
assert(vim.wait(60000, function() return #vim.diagnostic.get(0) > 0 end))
local found = vim.diagnostic.get(0)[1]
vim.api.nvim_win_set_cursor(0, { found.lnum + 1, found.col })
vim.lsp.buf.code_action({ apply = true, filter = function(action) return action.isPreferred end })
assert(vim.wait(60000, function() return #vim.diagnostic.get(0) == 0 end))
vim.lsp.buf.rename("μ")
assert(vim.wait(60000, function() return vim.fn.getline(1):find("μ") ~= nil end))
io.write(vim.json.encode({ found.code, found.col, vim.fn.getline(1, "$") }))
"""


@pytest.mark.skipif(not shutil.which("nvim"), reason="needs Neovim")
def test_a_quick_fix_and_a_rename(tmp_path):
    pytest.importorskip("pygls")
    if subprocess.run(["nvim", "--clean", "--headless", "+exe 'cq' !has('nvim-0.11')"]).returncode:
        pytest.skip("needs Neovim 0.11")
    setup = re.search(r"```lua\n(.*?)```", (ROOT / "docs/reference/editors.md").read_text(), re.S)[1]
    setup = setup.replace('{ "pepaqn",', f'{{ {json.dumps(sys.executable)}, "-m", "pepaqn",')
    (tmp_path / "session.lua").write_text(setup + SESSION, encoding="utf-8")
    (tmp_path / "shop.pepa").write_text("rate = 2;\n/* 😀 */ Été = (go, rat).Été;\nÉté\n", encoding="utf-8")
    homes = {f"XDG_{kind}_HOME": str(tmp_path) for kind in ("STATE", "CACHE", "DATA")}
    done = subprocess.run(
        ["nvim", "--clean", "--headless", "-n", "-l", "session.lua"],
        cwd=tmp_path,
        env=os.environ | homes | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        timeout=200,
    )
    assert done.returncode == 0, done.stderr
    column = len("/* 😀 */ Été = (go, ".encode())
    assert json.loads(done.stdout) == ["undefined-name", column, ["μ = 2;", "/* 😀 */ Été = (go, μ).Été;", "Été"]]
