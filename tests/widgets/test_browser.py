"""The built book and JupyterLab, driven in Chromium."""

import re
import shutil
import socket
import subprocess
import sys
import time
from html import unescape
from urllib.parse import unquote

import nbformat
import pytest
from playwright.sync_api import expect, sync_playwright
from support import FIVE, ROOT

import mortkit as mk

DATA = mk.datasets.usa().select(ages=range(60, 90), years=range(1991, 2021))
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    out = tmp_path_factory.mktemp("book")
    build = "from jupyter_book.cli.main import main; main()"
    subprocess.run(
        [
            sys.executable,
            "-c",
            build,
            "build",
            ROOT,
            "-W",
            "--keep-going",
            "-q",
            "--path-output",
            out,
        ],
        check=True,
    )
    return out / "_build" / "html"


@pytest.fixture
def page():
    path = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    if not path:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=QUIET)
        page = browser.new_page(viewport={"width": 1300, "height": 1400})
        page.outside = []

        def refuse(route):
            page.outside.append(route.request.url)
            route.abort()

        page.route(re.compile(r"https?://(?!127\.0\.0\.1[:/])"), refuse)
        yield page
        browser.close()


def expect_scores(page, *setting, measure="MSE", data=DATA, models=(*FIVE, "naive"), **options):
    scores = sorted(
        (mk.cross_validate(data, name, *setting, **options).score(measure), name) for name in models
    )
    expect(page.locator(".mk-ranking tr")).to_have_text(
        [f"{name}{score:.4g}" for score, name in scores]
    )


def test_the_book_builds_with_small_pages_live_links_and_no_solutions(book):
    pages = sorted(book.glob("book/**/*.html"))
    assert len(pages) > 40
    for path in pages:
        text = path.read_text("utf-8")
        assert not re.search(r'<(script|link|img)[^>]+(src|href)="(https?:)?//', text), path
        links = {
            unquote(unescape(link)) for link in re.findall(r'(?:src|href)="([^"#?:]+)[#?"]', text)
        }
        assert not [link for link in links if not (path.parent / link).exists()], path
        own = [
            path,
            *(path.parent / link for link in links if re.search("_static/mortkit/|_images/", link)),
        ]
        assert sum(part.stat().st_size for part in own) < 1_500_000, path
    for path in [*pages, *book.glob("_sources/**/*.ipynb")]:
        assert path.stem == "lecturers" or not re.search(
            "BEGIN SOLUTION|HIDDEN TESTS", path.read_text("utf-8")
        )


def test_the_published_explorer_works_without_a_kernel(page, book):
    page.goto((book / "book/chapters/11-rolling-origin.html").as_uri())
    trainset1, nahead = page.get_by_label("trainset1"), page.get_by_label("nahead").first
    trainset1.fill("5")  # positions count from trainset1 = 3 and nahead = 1
    nahead.fill("4")
    expect_scores(page, 8, 5, True)
    trainset1.press("ArrowRight")
    nahead.press("ArrowLeft")
    for label, mode in (
        ("False: it moves by nahead", False),
        ("add_remove1: it moves by 1", "add_remove1"),
    ):
        page.get_by_label("fixed_train_origin").select_option(label=label)
        expect_scores(page, 9, 4, mode)
    expect(page.locator(".mk-title")).to_have_text("Rolling window, 18 folds")
    nahead.press("End")
    trainset1.press("End")
    expect_scores(page, 29, 1, "add_remove1")
    expect(page.locator("mjx-container").first).to_be_visible()
    page.set_viewport_size({"width": 375, "height": 800})
    page.wait_for_function("document.documentElement.scrollWidth <= 375")
    assert not page.outside


def test_every_published_widget_answers_its_controls(page, book):
    paths = {
        name: path
        for path in book.glob("book/chapters/*.html")
        for name in re.findall(r'data-widget="(\w+)"', path.read_text("utf-8"))
    }
    assert len(paths) == 6
    for name, path in paths.items():
        page.goto(path.as_uri())
        host = page.locator(f'[data-widget="{name}"]').first
        before = host.locator(".mk-view").inner_html()
        host.locator("input").first.press("ArrowLeft")
        assert host.locator(".mk-view").inner_html() != before
        assert "NaN" not in host.inner_html()


@pytest.fixture
def lab(page, tmp_path, monkeypatch):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    for name in ("JUPYTERLAB_WORKSPACES_DIR", "JUPYTERLAB_SETTINGS_DIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path / name))
    options = (
        f"--no-browser --allow-root --ip=127.0.0.1 --port={port} --IdentityProvider.token=test"
    )
    offline = "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate "
    offline += "--LabApp.extension_manager=readonly --LabApp.news_url=None"
    command = [
        sys.executable,
        "-m",
        "mortkit",
        "lab",
        tmp_path / "work",
        *options.split(),
        *offline.split(),
    ]
    with subprocess.Popen(command) as server:
        try:
            for _ in range(600):
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.1)
            yield f"http://127.0.0.1:{port}/lab"
        finally:
            page.close()
            server.terminate()


def test_the_launcher_tile_opens_a_live_explorer(page, lab):
    page.goto(f"{lab}?token=test")
    expect(page.locator(".jp-DirListing-content")).to_contain_text("chapters")
    page.locator(".jp-LauncherCard", has_text="Mortality explorer").click()
    expect_scores(page, 10, 5)
    for slider, key in zip(
        page.get_by_role("slider").all(), ("ArrowRight", "ArrowLeft"), strict=True
    ):
        slider.press(key)
    expect_scores(page, 11, 4)
    page.get_by_label("fixed_train_origin").select_option(index=1)
    expect_scores(page, 11, 4, False)
    page.get_by_label("models", exact=True).select_option(["CFM", "drift"])
    page.get_by_label("measure").select_option("MAE")
    page.get_by_label("ktmethod").select_option("arimapdq")
    page.get_by_label("data", exact=True).select_option("Simulated regions")
    expect_scores(
        page,
        11,
        4,
        False,
        measure="MAE",
        data=mk.datasets.simulated_regions(),
        models=["CFM", "drift"],
        ktmethod="arimapdq",
    )


def test_a_users_names_stay_text_in_the_widget(page, lab, tmp_path):
    code = """import dataclasses, mortkit as mk
names = "<b>x</b>", "<img src=x>"
mine = dataclasses.replace(mk.datasets.simulated_regions(2), populations=names)
%load_ext mortkit
%mortkit explore mine"""
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    nbformat.write(
        nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)], metadata=kernel),
        tmp_path / "work" / "mine.ipynb",
    )
    page.goto(f"{lab}/tree/mine.ipynb?token=test")
    expect(page.locator("#jp-main-statusbar")).to_contain_text("Idle")
    page.locator(".jp-CodeCell .cm-content").first.press("Control+Enter")
    expect(page.locator(".mk-view")).to_contain_text("<b>x</b>")
    expect(page.locator(".mk-view b, .mk-view img")).to_have_count(0)
