import io
import unicodedata

import pytest
from language.front_end import LIMITS, compiled, meaning

from pepaqn.errors import LimitError, ModelError, UsageError
from pepaqn.language import parse, read_source
from pepaqn.limits import Limits
from pepaqn.system.expansion.compiler import compile_model

CLEAN = """// Café
µ = 3 - 1; fine = 1e-3;
P' = (entrée, µ * 2)."it's off-line";
"it's off-line" = [1 <= 2] (b, fine).P';
P' || P'
"""

SAVED = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "windows": CLEAN.replace("\n", "\r\n").encode() + b"\x1a",
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "tabs": CLEAN.replace(" = ", "\t=\t").encode(),
    "no-break spaces": CLEAN.replace(" ", "\xa0").encode(),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN).encode(),
    "final semicolon": CLEAN.rstrip().encode() + b";",
    "pdf": CLEAN.translate(str.maketrans("-'*", "−’×"))
    .replace('"it', "“it")
    .replace('"', "”")
    .replace("fi", "ﬁ", 1)
    .replace("<=", "≤")
    .replace("||", "∥")
    .encode(),
}


def read(path):
    return meaning(compile_model(parse(read_source(path, LIMITS), LIMITS), {}, LIMITS))


@pytest.mark.parametrize("variant", SAVED)
def test_a_saved_file_means_what_the_clean_text_does(variant, tmp_path):
    path = tmp_path / "mon modèle.pepa"
    path.write_bytes(SAVED[variant])
    assert read(path) == meaning(compiled(CLEAN))


def test_standard_input(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(SAVED["utf-16"])))
    assert read("-") == meaning(compiled(CLEAN))


def test_files_that_cannot_be_models(tmp_path):
    path = tmp_path / "model.pepa"
    for missing in (path, tmp_path):
        with pytest.raises(UsageError, match="cannot read"):
            read(missing)
    path.write_bytes(b"PK\x03\x04\x00\x00\x08\x00\x00\x00!" * 20)
    with pytest.raises(ModelError, match="not a text file"):
        read(path)
    with pytest.raises(LimitError, match="file_size"):
        read_source(path, Limits(file_size=10))
