import pytest
from IPython.core.error import UsageError
from IPython.core.interactiveshell import InteractiveShell
from support import small

import mortkit as mk
import mortkit_widgets as widgets


def ranking(panel):
    return {row["name"]: row["text"] for row in panel.view["charts"][1]["rows"]}


@pytest.mark.filterwarnings("ignore::mortkit.ConvergenceWarning")
@pytest.mark.parametrize(
    "moves",
    [
        {"trainset1": 20, "nahead": 3, "fixed_train_origin": "add_remove1"},
        {"data": "Simulated regions", "measure": "MAE_e", "ktmethod": "arimauser"},
        {"models": ("ensemble", "AFRNS", "BLC", "drift"), "measure": "coverage95"},
    ],
)
def test_the_code_on_the_screen_gives_the_numbers_on_the_screen(moves):
    panel = widgets.explorer(trainset1=27, nahead=3)
    for name, value in moves.items():
        panel.controls[name].value = value
    exec(panel.view["code"], names := {"mk": mk})
    measure = moves.get("measure", "MSE")
    assert list(ranking(panel).items()) == [
        (name, f"{v:.4g}") for name, v in names["board"].table(measure)[measure].items()
    ]


def test_the_sliders_cannot_reach_an_impossible_setting():
    panel = widgets.explorer(small(), {"mine": mk.model("CFM", jump_off="recent")}, 5, 9)
    trainset1, nahead = panel.controls["trainset1"], panel.controls["nahead"]
    for wanted, reached in [((99, 99), (13, 1)), ((0, 99), (3, 11))]:
        trainset1.value, nahead.value = wanted
        assert (trainset1.value, nahead.value, panel.view["title"]) == (
            *reached,
            "Fixed origin, 1 fold",
        )
    panel.controls["data"].value = "Denmark, ages 0-90"
    assert (trainset1.max, nahead.max) == (38, 36)
    panel.controls["models"].value = ()
    assert panel.view["notes"] == ["No model was named."]


def test_progress_shows_only_while_windows_are_new():
    panel, seen = widgets.explorer(small(), trainset1=10, nahead=2), []
    panel.canvas.observe(lambda change: seen.append(change["new"]), "status")
    panel.controls["nahead"].value = 1
    panel.controls["nahead"].value = 3
    assert seen == ["Fitting window 2 of 4…", "Fitting window 4 of 4…", ""]


@pytest.mark.parametrize("name", sorted(set(widgets.__all__) - {"explorer"}))
def test_every_control_changes_the_view(name):
    panel = getattr(widgets, name)()
    for control in panel.controls.values():
        before, start = panel.view, control.index
        control.index = 0 if control.index else len(control.options) - 1
        assert panel.view["charts"]
        assert panel.view != before
        control.index = start


def test_the_magic():
    shell = InteractiveShell.instance()
    shell.user_ns["mine"] = small()
    shell.run_line_magic("load_ext", "mortkit")
    assert "mk.compare(mine, " in shell.run_line_magic("mortkit", "explore mine").view["code"]
    with pytest.raises(UsageError, match="absent is not"):
        shell.run_line_magic("mortkit", "explore absent")
