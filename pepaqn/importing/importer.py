"""From a JMVA file or a table of demands to a model."""

import os
from pathlib import Path

from pepaqn.errors import DataError
from pepaqn.files import decode
from pepaqn.importing.demand_table import DemandTable
from pepaqn.importing.jmva import read_jmva
from pepaqn.importing.model_text import ModelText
from pepaqn.importing.network import ImportedNetwork
from pepaqn.importing.table_layout import find_layout
from pepaqn.language.foreign import is_prism, is_xml
from pepaqn.language.reading import STANDARD_INPUT, read_bytes
from pepaqn.limits import Limits
from pepaqn.output.writing import check_destination, write_file
from pepaqn.spreadsheets.grids import grids


def import_network(
    path: str | os.PathLike[str], output: str | os.PathLike[str] | None = None, *, limits: Limits | None = None
) -> str:
    """Write a queueing network from another tool as a PEPA model.

    Args:
        path: A `.jmva` file, or a table of demands as CSV or xlsx, or `-` for standard input. The content decides
            which it is.
        output: A file to write.
        limits: Other limits than the default ones.

    Returns:
        The text of the model, for `parse`.

    Raises:
        DataError: The file is faulty, or its meaning is in doubt.
        NotApplicableError: The network has no product form.
        LimitError: The file is too large.
        UsageError: A file cannot be read or written.
    """
    if output is not None:
        check_destination(output, path)
    network = read_network(path, limits or Limits())
    default_name = "model" if path == "-" else Path(path).stem
    text = ModelText(network, f"{default_name}.pepa" if output is None else Path(output).name).text()
    if output is not None:
        write_file(output, text, path)
    return text


def read_network(path: str | os.PathLike[str], limits: Limits) -> ImportedNetwork:
    """The network in a file of any of the known formats, with the errors of `import_network`."""
    name, data = STANDARD_INPUT if path == "-" else os.fspath(path), read_bytes(path, limits)
    text = decode(data)
    if is_xml(text):
        return read_jmva(text, name)
    if is_prism(text):
        raise DataError(f"{name} is a PRISM model, which cannot be imported: only JMVA files and tables of demands can")
    return DemandTable(find_layout(grids(data, name, limits), name, limits)).network()
