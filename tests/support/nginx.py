"""A real nginx on loopback, set up by the deployment page's file."""

import re
import shutil
import subprocess
from contextlib import contextmanager

from support import ROOT
from support.databases import free_port
from support.pages import blocks
from support.servers import is_refused, wait_for

FILES = {file: code for _, file, code, _ in blocks(ROOT / "docs" / "deployment.md")}


@contextmanager
def nginx(folder, first, second):
    """Gives the URL. The page's file is changed only in its addresses and in having no TLS."""
    assert shutil.which("nginx"), "These tests need nginx on PATH."
    address = f"127.0.0.1:{free_port()}"
    site = re.sub(r"ssl_.*;", "", FILES["shop.conf"]).replace("443 ssl", address)
    for example, url in ("127.0.0.1:8081", first), ("127.0.0.1:8082", second):
        site = site.replace(example, url.removeprefix("http://"))
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    paths = "".join(f"{kind}_temp_path {folder / kind};" for kind in kinds)
    (folder / "nginx.conf").write_text(
        f"daemon off; master_process off; pid {folder / 'pid'}; events {{}}\n"
        f"http {{ access_log off; {paths}\n{site} }}"
    )
    url = f"http://{address}"
    command = ["nginx", "-c", folder / "nginx.conf", "-e", folder / "nginx.log"]
    with subprocess.Popen(command) as process:
        try:
            wait_for(lambda: process.poll() is not None or not is_refused(url), "nginx")
            assert process.poll() is None
            yield url
        finally:
            process.terminate()
