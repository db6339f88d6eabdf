"""The real server, through a real client."""

import subprocess
import sys

import psutil
import pytest

pytest.importorskip("pygls")

from editor.client import FILE, ROOT, Editor
from lsprotocol import types
from pygls.exceptions import JsonRpcException

SHOP = """n = 2;
think = 1 / (2 * n); // per second
Client = (think, think).Waiting;
Waiting = (serve, infty).Client;
Server = (serve, 3).(log, 9).Server;
measure waiting = #Waiting;
query rate = throughput(think);
Client[n] <serve> Server
"""
STUCK = "P = (a, 1).(b, 1).P;\nQ = (b, 1).(a, 1).Q;\nP <a, b> Q"


@pytest.fixture(scope="module")
def editor():
    with Editor() as editor:
        yield editor
    assert (editor.process.returncode, editor.log, editor.messages) == (0, "", []), editor.log


def codes(diagnostics):
    return [found.code for found in diagnostics]


def starts(locations):
    return [(each.range.start.line, each.range.start.character) for each in locations]


def test_errors_come_and_go_as_one_types(editor):
    editor.open(SHOP)
    editor.type(SHOP.replace("* n", "* m").replace(").Client", ")Client"))
    undefined, dot = editor.diagnostics()
    assert (undefined.code, undefined.severity, undefined.source) == ("undefined-name", 1, "pepaqn")
    assert str(undefined.range) == "1:17-1:18" and "`m` is not defined\nhint:" in undefined.message
    assert dot.code == "missing-dot"
    editor.type(SHOP)
    assert not editor.diagnostics()


def test_values_sets_and_queries_are_checked_without_saving(editor):
    editor.open(SHOP)
    editor.type(SHOP.replace("3)", "-3)"))
    assert codes(editor.diagnostics(2)) == ["negative-rate"]
    editor.type(SHOP.replace("<serve>", "<serve, lgo>").replace("throughput(think)", "time_to(#Waiting)"))
    assert codes(editor.diagnostics(2)) == ["needs-statistic", "unknown-action"]


def test_a_second_definition_points_to_the_first(editor):
    editor.open("r = 1;\nr = 2;\nP = (a, r).P; P")
    (found,) = editor.diagnostics()
    assert starts([found, found.related_information[0].location]) == [(1, 0), (0, 0)]


def test_saving_finds_a_deadlock_and_typing_clears_it(editor):
    editor.open("Stop +")
    editor.type(STUCK)
    assert not editor.diagnostics(2) and not editor.progress
    editor.save()
    assert "deadlock" in codes(editor.diagnostics(3))
    assert "warning" in editor.progressed("end").value["message"]
    editor.type(STUCK + "\n")
    assert not editor.diagnostics()


def test_quick_fixes(editor):
    editor.open(SHOP.replace("n = 2;", "n = 2"))
    (found,) = editor.diagnostics()
    request = types.CodeActionParams(FILE, found.range, types.CodeActionContext([found]))
    (action,) = editor.ask(types.TEXT_DOCUMENT_CODE_ACTION, request)
    assert (action.title, action.kind, editor.applied(action.edit)) == ("Insert `;`", "quickfix", SHOP)


def test_definitions_and_references_tell_an_action_from_a_number(editor):
    editor.open(SHOP)
    rate, action = editor.at("think).Waiting"), editor.at("think);")
    assert starts(editor.ask(types.TEXT_DOCUMENT_DEFINITION, types.DefinitionParams(FILE, rate))) == [(1, 0)]
    assert starts(editor.ask(types.TEXT_DOCUMENT_DEFINITION, types.DefinitionParams(FILE, action))) == [(2, 10)]
    for declarations, expected in ((True, [(1, 0), (2, 17)]), (False, [(2, 17)])):
        request = types.ReferenceParams(types.ReferenceContext(declarations), FILE, rate)
        assert starts(editor.ask(types.TEXT_DOCUMENT_REFERENCES, request)) == expected
    marks = editor.ask(types.TEXT_DOCUMENT_DOCUMENT_HIGHLIGHT, types.DocumentHighlightParams(FILE, action))
    assert starts(marks) == [(2, 10), (6, 24)]


def test_rename(editor):
    editor.open(SHOP)
    place = editor.at("Waiting;")
    assert editor.ask(types.TEXT_DOCUMENT_PREPARE_RENAME, types.PrepareRenameParams(FILE, place)).start == place
    edit = editor.ask(types.TEXT_DOCUMENT_RENAME, types.RenameParams(FILE, place, "Queued"))
    assert editor.applied(edit) == SHOP.replace("Waiting", "Queued")
    with pytest.raises(JsonRpcException, match="`Server` is already in use, on line 5"):
        editor.ask(types.TEXT_DOCUMENT_RENAME, types.RenameParams(FILE, place, "Server"))


def test_completion_and_outline_of_a_half_typed_file(editor):
    editor.open(SHOP.replace("Server =", "Spare(k) = (wake, 1).\nServer ="))
    found = editor.ask(types.TEXT_DOCUMENT_COMPLETION, types.CompletionParams(FILE, editor.at("\nServer =")))
    assert [item.label for item in found.items][:4] == ["Client", "Waiting", "Spare", "Server"]
    outline = editor.ask(types.TEXT_DOCUMENT_DOCUMENT_SYMBOL, types.DocumentSymbolParams(FILE))
    names = "n, think, Client, Waiting, Spare(k), Server, waiting, rate, system equation"
    assert ", ".join(entry.name for entry in outline) == names


def test_hover(editor):
    editor.open(SHOP)
    assert editor.hover("think).W") == "```pepa\nthink = 1 / (2 * n); // per second\n```\n\nValue: 0.25"
    editor.diagnostics(3)
    assert "has 2 local states: `Server`, " in editor.hover("Server;")
    assert "Shared between `Client` and `Server`." in editor.hover("serve, 3")
    assert "passive rate" in editor.hover("infty")
    plan = editor.hover("<serve>")
    assert "The whole chain has at most 6 states." in plan and "ctmc" in plan and "no errors, no warnings" in plan
    editor.type(SHOP.replace("n = 2", "n = 9"))
    assert "at most 20 states" in editor.until(lambda: "still" not in (text := editor.hover("<serve>")) and text)
    assert editor.hover("per second") is None


def test_closing_clears_the_diagnostics(editor):
    editor.open("P")
    assert editor.diagnostics()
    editor.tell(types.TEXT_DOCUMENT_DID_CLOSE, types.DidCloseTextDocumentParams(FILE))
    editor.until(lambda: not editor.published[-1].diagnostics)
    with pytest.raises(JsonRpcException, match="is not open"):
        editor.hover("P")


def test_a_long_check_holds_up_nothing_and_can_be_cancelled():
    endless = "P(k) = (a, k).Q(k); Q(k) = (b(k), 1).P(k); S = (a, 1).S; S <a> par(k in 1..24: P(k))"
    with Editor(maxStates=10**7) as editor:
        editor.open(endless)
        begun = editor.progressed("begin")
        assert begun.value["cancellable"] and "The action `a`" in editor.hover("a, 1")
        # The plan comes first, and is so quick that cancelling it would spare the process.
        editor.until(lambda: "The whole chain has" in editor.hover("<a> par"))
        server = psutil.Process(editor.process.pid)
        expander, _searcher = sorted(server.children(), key=lambda child: child.create_time())
        editor.tell(types.WINDOW_WORK_DONE_PROGRESS_CANCEL, types.WorkDoneProgressCancelParams(begun.token))
        assert editor.progressed("end").value["message"] == "cancelled"
        editor.until(lambda: server.children() == [expander])
    assert not psutil.wait_procs([expander], timeout=30)[1] or expander.status() == psutil.STATUS_ZOMBIE


def test_columns_are_in_the_units_that_the_client_chose(editor):
    text = '/* 😀 */ É = ("𝛼", λ).É; É'
    editor.open(text)
    assert str(editor.diagnostics()[0].range) == "0:20-0:21"
    with Editor("utf-8", maxStates="many") as other:
        other.open(text)
        assert str(other.diagnostics()[0].range) == "0:25-0:27"
        assert "maxStates must be a whole number" in other.messages[0]


def test_without_pygls_the_command_says_what_to_install():
    program = "import sys; sys.modules['pygls'] = None; from pepaqn.cli import run; sys.exit(run(['lsp']))"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, cwd=ROOT, input="")
    assert done.returncode == 2 and 'pip install "pepaqn[editor]"' in done.stderr and not done.stdout
