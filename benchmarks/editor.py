"""How long the language server takes to answer on 1,000 lines, in its own processor time.

python benchmarks/editor.py
"""

import runpy
import sys
from collections.abc import Callable
from pathlib import Path

import psutil
from lsprotocol import types
from measuring import heading, row

CLIENT = runpy.run_path(str(Path(__file__).parents[1] / "tests" / "editor" / "client.py"))
FILE = CLIENT["FILE"]
REPEATS = 10
LONG_LINE = "New(j) = [j < 9] (start0, 2 * rate0).New(j + 1) + (rese"


def model(machines: int = 333) -> str:
    lines = []
    for k in range(machines):
        lines += [
            f"rate{k} = {k + 1} / 8;",
            f"Idle{k} = (start{k}, rate{k}).Busy{k} + (reset, infty).Idle{k};",
            f"Busy{k} = (stop{k}, 2 * rate{k}).Idle{k} + (reset, infty).Idle{k} + (go, 0.5).Idle{(k + 1) % machines};",
        ]
    return "\n".join([*lines, "Idle0 <reset> (reset, 1).Stop"])


def main() -> None:
    text = model()
    with CLIENT["Editor"](maxStates=0) as editor:
        server = psutil.Process(editor.process.pid)

        def measure(name: str, work: Callable[[int], object], repeats: int = REPEATS) -> None:
            before = sum(server.cpu_times()[:2])
            for turn in range(repeats):
                work(turn)
            row(name, f"{1000 * (sum(server.cpu_times()[:2]) - before) / repeats:.0f} ms")
            sys.stdout.flush()

        def keystroke(turn: int, line: str = "") -> None:
            """The change is in the first line, so every statement moves."""
            editor.type(f"x = {10**turn};\n{line}\n{text}")
            editor.diagnostics()

        def asking(method: str, params: Callable[[types.Position], object], place: str) -> Callable[[int], object]:
            return lambda _: editor.ask(method, params(editor.at(place)))

        def complete_action(turn: int) -> None:
            keystroke(turn, "New = (st")
            editor.ask(types.TEXT_DOCUMENT_COMPLETION, types.CompletionParams(FILE, types.Position(1, 9)))

        heading("On 1,000 lines", "Processor time")
        measure("Opening, to diagnostics", lambda _: (editor.open(text), editor.diagnostics()), 1)
        measure("A keystroke, to diagnostics", keystroke)
        measure("The same, in a half-typed statement", lambda turn: keystroke(turn, "New = (start0, 2 * rate0)."))
        measure("The same, in a long one that no small repair mends", lambda turn: keystroke(turn, LONG_LINE))
        measure("A keystroke, diagnostics and completion of an action", complete_action)
        keystroke(0)
        editor.diagnostics(2)
        context = types.ReferenceContext(True)
        for name, method, params, place in (
            ("Hover", "hover", lambda at: types.HoverParams(FILE, at), "rate100"),
            ("Definition", "definition", lambda at: types.DefinitionParams(FILE, at), "Busy100"),
            ("668 references", "references", lambda at: types.ReferenceParams(context, FILE, at), "reset"),
            ("Renaming them", "rename", lambda at: types.RenameParams(FILE, at, "clear"), "reset"),
            ("Completion", "completion", lambda at: types.CompletionParams(FILE, at), "Idle100"),
            ("Outline", "documentSymbol", lambda _: types.DocumentSymbolParams(FILE), "reset"),
        ):
            measure(name, asking(f"textDocument/{method}", params, place))


if __name__ == "__main__":
    main()
