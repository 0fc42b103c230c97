"""The guestbook, started by its own command and used in Chromium."""

import io

import pytest
from PIL import Image
from playwright.sync_api import expect
from support import ROOT
from support.servers import serve_command

MARKUP = "<img src=x onerror=\"document.title='broken'\"><b>bold</b>"

expect.set_options(timeout=30_000)


def guestbook(data, *arguments):
    environment = {"GUESTBOOK_DATA": str(data)}
    return serve_command("examples.guestbook:create_app", *arguments, cwd=ROOT, env=environment)


@pytest.fixture
def url(tmp_path):
    with guestbook(tmp_path) as process:
        yield process.url
        assert process.stop() == 0
        assert "Traceback" not in process.output


def sign(page, name, message, photo=None):
    page.get_by_label("Name").fill(name)
    page.get_by_label("Message").fill(message)
    if photo is not None:
        file = {"name": "dune.png", "mimeType": "image/png", "buffer": photo}
        page.get_by_label("Photo").set_input_files(file)
    with page.expect_navigation():
        page.get_by_role("button", name="Sign").click()


def test_posting_with_a_photo_works_within_the_security_policy(page, url):
    complaints = []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", complaints.append)
    photo = io.BytesIO()
    Image.new("RGB", (300, 200), "orange").save(photo, "PNG")
    page.goto(url)
    sign(page, "Ann", "What a view.", photo.getvalue())
    expect(page.get_by_role("status")).to_have_text("Thank you for signing!")
    expect(page.locator(".entry p")).to_have_text(["What a view."])
    expect(page.get_by_alt_text("A photo from Ann")).to_have_js_property("naturalWidth", 300)
    expect(page.locator(".empty")).to_be_hidden()
    assert complaints == []


def test_rejected_form_keeps_the_message_and_can_be_sent_again(page, url):
    page.goto(url)
    sign(page, "", "Two\nlines", b"not a picture")
    want = ["Tell us your name.", "Choose a JPEG, PNG, GIF or WebP picture."]
    expect(page.locator(".error")).to_have_text(want)
    expect(page.get_by_label("Message")).to_have_value("Two\nlines")
    expect(page.get_by_label("Name")).to_be_focused()
    page.keyboard.type("Ann\n")
    expect(page.locator(".entry h3")).to_have_text(["Ann"])


def test_entry_arrives_live_in_a_second_tab_and_markup_stays_text_in_both(page, url):
    watcher = page.context.new_page()
    watcher.goto(url)
    expect(watcher.locator("#status")).to_have_text("Live")
    page.goto(url)
    sign(page, "Ann", "First")
    sign(page, "<i>Eve</i>", MARKUP)
    for tab in (page, watcher):
        expect(tab.locator(".entry p")).to_have_text([MARKUP, "First"])
        expect(tab.locator(".entry h3")).to_have_text(["<i>Eve</i>", "Ann"])
        expect(tab.locator(".entry :is(img, b, i)")).to_have_count(0)
    expect(watcher.locator(".arrived")).to_have_count(2)


def test_open_tab_catches_up_after_a_restart(page, tmp_path):
    watcher = page.context.new_page()
    with guestbook(tmp_path) as process:
        watcher.goto(process.url)
        page.goto(process.url)
        sign(page, "Ann", "Before")
        expect(watcher.locator(".entry")).to_have_count(1)
        assert process.stop() == 0
    expect(watcher.locator("#status")).to_have_text("Reconnecting")
    with guestbook(tmp_path, "--port", process.url.rpartition(":")[2]) as process:
        assert process.url
        sign(page, "Ann", "After")  # the form from before the restart is still good
        expect(watcher.locator(".entry p")).to_have_text(["After", "Before"])
