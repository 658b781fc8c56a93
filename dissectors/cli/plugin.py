"""Set up the Wireshark plugin for the current user, remove it, or print a script for tshark -X lua_script:."""

import argparse

from dissectors.cli import common
from dissectors.wireshark import installation


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("action", choices=("install", "uninstall", "path"))


def run(arguments: argparse.Namespace) -> int:
    installed = installation.installed_path()
    if arguments.action == "path":
        print(installation.write(installation.cached_path()))
    elif arguments.action == "install":
        print(f"Installed {installation.write(installed)}. Restart Wireshark to load it.")
    else:
        print(f"Removed {installed}." if installed.exists() else "The plugin is not installed.")
        installed.unlink(missing_ok=True)
    return common.DONE
