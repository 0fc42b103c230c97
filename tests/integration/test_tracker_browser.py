"""The tracker's README from top to bottom: its server on SQLite, Chromium, and curl."""

import subprocess

from support.tracker import PASSWORD, commands, copied, started


def submit(page, button, **fields):
    for name, value in fields.items():
        page.fill(f"[name={name}]", value)
    with page.expect_navigation():
        page.get_by_role("button", name=button).click()


def test_first_visit_as_the_readme_tells_it(page, tmp_path):
    complaints = []  # such as a style that the Content-Security-Policy refuses
    page.on("console", lambda message: complaints.append(message.text))
    with started(commands("rakuda serve")[0], "--port", "0", cwd=copied(tmp_path)) as server:
        page.goto(server.url)
        page.get_by_role("link", name="Sign up").click()
        submit(page, "Sign up", name="Ann", email="ann@example.org", password=PASSWORD)
        submit(page, "Create team", name="Acme", slug="acme")
        page.get_by_role("link", name="API token").click()
        submit(page, "Make a token")

        for command in commands("curl", {"TOKEN": page.inner_text("code")}):
            command = [word.replace("http://127.0.0.1:8080", server.url) for word in command]
            output = subprocess.check_output([*command, "--noproxy", "*"], timeout=60)
            assert b"Leaky tap" in output

        page.goto(server.url + "/teams/acme")
        with page.expect_download() as download:
            page.get_by_role("link", name="Export").click()
        assert download.value.suggested_filename == "acme.csv"
        assert download.value.path().read_bytes() == output

        page.get_by_role("link", name="Leaky tap").click()
        submit(page, "Comment", text="<b>Mended</b>\nat last")
        submit(page, "Close")
        assert page.get_by_role("status").inner_text() == "Issue #1 is closed."
        assert page.locator("article p").last.inner_text() == "<b>Mended</b>\nat last"
    assert complaints == []
