from pathlib import Path

import pytest
from matplotlib.figure import Figure

import pepaqn
from pepaqn.cli import run

EXAMPLES = Path(__file__).parents[3] / "examples"
SWITCH = pepaqn.parse("a = 1; b = 1; Idle = (on, a).Busy; Busy = (off, b).Idle; Idle")
QUEUES = pepaqn.load(EXAMPLES / "unreliable.pepa").with_parameters(n=2, cap=2)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_family_of_curves_on_the_callers_axes():
    ax = Figure().add_subplot()
    assert pepaqn.plot(pepaqn.sweep(SWITCH, {"a": [3, 1, 2], "b": [1, 2]}, "#Busy"), ax) is ax
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_xscale(), legend(ax)) == ("a", "#Busy", "linear", ["b=1", "b=2"])
    assert ax.lines[1].get_ydata() == pytest.approx([1 / 3, 2 / 4, 3 / 5])


def test_variance_grid_on_a_log_axis():
    result = pepaqn.sweep_variance(QUEUES, {"xi": "log:0.1:10:3"})
    ax = pepaqn.plot(result)
    assert ax.get_xscale() == "log" and ax.get_ylabel() == "variance of jobs"
    assert legend(ax) == ["exact", "system-state approximation", "component-state approximation"]
    errors = pepaqn.plot(result, show="errors")
    assert errors.lines[1].get_ydata() == pytest.approx(result.values["system_state_error"])
    with pytest.raises(pepaqn.UsageError, match="system_state_error"):
        pepaqn.plot(result, show="error")


def test_distributions():
    study = pepaqn.variance(QUEUES)
    masses = pepaqn.plot(study, show="probability").lines[0].get_ydata()
    assert masses == pytest.approx(list(study.distribution["exact"].values()))
    with pytest.raises(pepaqn.UsageError, match="no distribution"):
        pepaqn.plot(pepaqn.variance(QUEUES, distributions=False))


def test_simulated_trajectory_has_bands_and_says_so():
    trajectory = SWITCH.transient([0, 1, 2], "simulate", seed=1, precision=0.5)
    ax = pepaqn.plot(trajectory, show=["Busy", "throughput( on )"])
    panels = [(legend(panel), len(panel.collections)) for panel in ax.figure.axes]
    assert panels == [(["#Busy"], 1), (["throughput(on)"], 1)]
    assert "APPROXIMATE" in ax.get_title("left")
    with pytest.raises(pepaqn.UsageError, match="#Idle"):
        pepaqn.plot(trajectory, show="Asleep")


def test_passage_marks_quantiles_and_density():
    ax = pepaqn.plot(SWITCH.passage("on", "off", quantiles=[0.5]))
    assert [text.get_text().strip() for text in ax.texts] == ["50% by 0.6931"]
    assert ax.figure.axes[1].get_ylabel() == "density"


def test_many_names_are_cut_to_the_largest():
    model = pepaqn.parse("".join(f"P{j} = (next, {100 - j}).P{(j + 1) % 100};" for j in range(100)) + "P0")
    ax = pepaqn.plot(model.solve())
    assert len(ax.patches) == 24 and "24 largest of 100" in ax.get_title("left")
    assert ax.get_yticklabels()[-1].get_text() == "#P99"


@pytest.mark.parametrize(("extension", "start"), [("PNG", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_files_are_written_and_names_stay_text(tmp_path, extension, start):
    model = pepaqn.parse('"$r^$" = 1; "$_^_$" = ("$^^$", "$r^$").Q; Q = (b, 1)."$_^_$"; "$_^_$"')
    for result in (model.solve(), pepaqn.sweep(model, {"$r^$": [1, 2]})):
        pepaqn.plot(result, path=tmp_path / f"picture.{extension}")
        (written,) = tmp_path.iterdir()
        assert written.read_bytes().startswith(start)


@pytest.mark.parametrize(("name", "message"), [("a.gif", ".png, .svg or .pdf"), ("nowhere/a.png", "no folder")])
def test_bad_path_is_refused_before_the_work(tmp_path, capsys, name, message):
    assert run(["variance", str(EXAMPLES / "unreliable.pepa"), "--plot", str(tmp_path / name)]) == 2
    out, err = capsys.readouterr()
    assert not out and message in err


def test_only_results_are_drawn():
    with pytest.raises(pepaqn.UsageError, match="not a Model"):
        pepaqn.plot(SWITCH)
