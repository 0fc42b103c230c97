"""Installs the lowest version of each dependency and extra that setup.cfg allows."""

import configparser
import re
import subprocess
import sys

setup = configparser.ConfigParser()
setup.read("setup.cfg")
wanted = "\n".join(
    [setup["options"]["install_requires"], *setup["options.extras_require"].values()]
)
pins = [f"{name}=={lowest}" for name, lowest in re.findall(r"(\S+)>=([\w.]+)", wanted)]
# The tests' own needs are named too, so that pip picks versions of them that go with the pins.
subprocess.run([sys.executable, "-m", "pip", "install", "-q", *pins, *sys.argv[1:]], check=True)
